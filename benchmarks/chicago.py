"""Chicago's shootings of 2023, with and without covariates: python benchmarks/chicago.py FOLDER [KEY=VALUE ...]

FOLDER holds the example data of BSTPP (github.com/imanring/BSTPP) as three files: events.csv with date, longitude and
latitude; areas.geojson with the community areas and the demo's nine covariates; and region.geojson, their union.
"""

import json
import sys
import time
from pathlib import Path

import kstpp
from kstpp.data.splits import cut_at
from kstpp.evaluation.comparison import EventScores, gain
from kstpp.evaluation.scores import score_with_terms
from kstpp.reading.cuts import parse_time

NAMES = "UNEMP_DENS,MEDINC,MED_HV,assoc_plus,VACANT_DEN,VAC_HU_pct,HCUND20K_L,POP_DENS,CT_SP_WCHI"


def main(folder, *assignments):
    folder, settings = Path(folder), {key: json.loads(value) for key, value in (own.split("=") for own in assignments)}
    events = kstpp.read_events(folder / "events.csv", region=str(folder / "region.geojson"))
    train, test = cut_at(events, parse_time("2023-01-01", events.frame), "the cut")
    scored = []
    for label, covariate in (("without", None), ("with", f"{folder / 'areas.geojson'}:{NAMES}")):
        begun = time.process_time()
        model = kstpp.fit(train, covariate=covariate, progress=False, **settings)
        seconds = time.process_time() - begun
        scores, terms = score_with_terms(model, test, predictions=False)
        scored.append(EventScores.of(terms))
        print(f"{label}: {scores['log_likelihood']:.3f} nats on {test.count:,} events; fitted in {seconds:.0f} CPU s")
    own = gain(scored[1], scored[0])
    print(f"gain: {own.mean:.3f} ({own.low:.3f} to {own.high:.3f})")


if __name__ == "__main__":
    main(*sys.argv[1:])
