"""`kstpp aftershocks` after the large earthquakes of four catalogs, beside ETAS. It writes reports/aftershocks.

python -m benchmarks.aftershocks FOLDER [--design]

FOLDER is laid out as KSTPP_DATA_MIRROR. With --design it only prints the scores of main shocks before 2009, on which
the model's form was chosen. The later ones are blind, and ETAS is fitted on the years before them.
"""

import argparse
import logging
import time
from pathlib import Path

import numpy as np
import pandas as pd

import kstpp
from benchmarks.aftershock_priors import CATALOGS, main_shocks, read
from kstpp.data.dates import show_time
from kstpp.data.splits import split_at
from kstpp.data.tables import write_csv
from kstpp.evaluation.backtest.scores import count_log_score, rank_range, share_within
from kstpp.reading.cuts import parse_time, trim
from kstpp.seismology.fitted import tallies_of
from kstpp.seismology.outlook import MAGNITUDES, WINDOWS, from_priors
from kstpp.seismology.priors import generic_prior
from kstpp.seismology.sequence import find_sequence

AGES, LENGTHS = {"hour": 1 / 24, "day": 1.0}, {name: WINDOWS[name] for name in ("day", "week", "month")}
BLIND_FROM = {"ComCat": "2009", "Japan": "2009", "italy_quakes": "2009", "CentralItaly": "2016"}
ETAS_FROM = {"ComCat": 2.95, "Japan": 4.45, "italy_quakes": 2.95, "CentralItaly": 2.45}
RIVALS = {"etas": False, "etas_detection": True}
SIMULATIONS = 250


def scored(counts: np.ndarray, observed: int) -> dict[str, float]:
    ranks, (low, median, high) = np.array(rank_range(counts, observed)), np.quantile(counts, [0.05, 0.5, 0.95])
    shares = {"below": (0, 0.05), "held": (0.05, 0.95), "above": (0.95, 1)}
    figures = {"observed": observed, "q05": low, "q50": median, "q95": high, "width": np.log((high + 1) / (low + 1))}
    figures |= {name: float(share_within(*ranks, *ends)) for name, ends in shares.items()}
    return figures | {"log_score": count_log_score(counts, observed)}


def rows_of(name: str, folder: Path, design: bool) -> list[dict]:
    events, rows = read(folder, CATALOGS[name]), []
    cut = parse_time(BLIND_FROM[name], events.frame)
    chosen = [(main, first) for main, first in main_shocks(events, CATALOGS[name]) if (first < cut) == design]
    complete = trim(events, ETAS_FROM[name], None, None)
    rivals = {
        label: kstpp.fit(
            split_at(complete, cut)[0], model="etas", background="smoothed", detection=missed, progress=False
        )
        for label, missed in ({} if design else RIVALS).items()
    }
    for (main, first), (after, age) in ((shock, age) for shock in chosen for age in AGES.items()):
        started, own = time.process_time(), find_sequence(events, main, main + age)
        result = from_priors(own, generic_prior(own.epicentre), SIMULATIONS, 0)
        # The lowest row of the table that both models and the catalog hold.
        level = MAGNITUDES[max(own.least, ETAS_FROM[name]) <= MAGNITUDES + 1e-9][0]
        found = {"generic": (result.tallies.counts[:, :, result.levels == level], time.process_time() - started)}
        for label, etas in rivals.items():
            started, lengths = time.process_time(), np.array([*LENGTHS.values()])
            tallies = tallies_of(etas, complete, own, lengths, np.array([level]), SIMULATIONS, 0)[0]
            found[label] = tallies.counts, time.process_time() - started
        (part,) = events
        ages = part.as_recorded[own.holds(part.as_recorded[:, 1:]) & (part.marks >= level - 1e-9), 0] - main - age
        case = {"catalog": name, "sequence": show_time(first, own.frame), "mainshock": show_time(main, own.frame)}
        case |= {"magnitude": own.magnitude, "after": after, "from_magnitude": level}
        for model, (counts, seconds) in found.items():
            for window, (label, length) in enumerate(LENGTHS.items()):
                figures = scored(counts[:, window, 0], int(((ages > 0) & (ages <= length)).sum()))
                rows.append(case | {"window": label, "model": model, "seconds": seconds} | figures)
    return rows


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """Each sequence counts once. The generic model less each rival is paired, with a bootstrap over the sequences."""
    names, rows = ["held", "below", "above", "width", "log_score"], []
    parts = {"all": table} | dict([*table.groupby("after"), *table.groupby("catalog")])
    parts |= {f"{name}'s window": part for name, part in table.groupby("window")}
    for label, part in parts.items():
        means = part.groupby(["model", "catalog", "sequence"])[names].mean()
        for model in means.index.unique("model"):
            rows.append(
                {"cases": label, "model": model, "sequences": len(means.loc[model])} | dict(means.loc[model].mean())
            )
            for name in ("width", "log_score") if model != "generic" else ():
                gains = (means.loc["generic", name] - means.loc[model, name]).to_numpy()
                draws = np.random.default_rng(0).choice(gains, (4000, len(gains))).mean(axis=1)
                ends = zip(
                    ("difference", "from", "to"), (gains.mean(), *np.quantile(draws, [0.025, 0.975])), strict=True
                )
                rows[-1] |= {f"{name}_{key}": value for key, value in ends}
    return pd.DataFrame(rows).round(3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--design", action="store_true")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    table = pd.DataFrame([row for name in CATALOGS for row in rows_of(name, arguments.folder, arguments.design)])
    print(summary(table).to_string(index=False))
    if not arguments.design:
        write_csv(table.round(3), Path("reports/aftershocks/forecasts.csv"))
        write_csv(summary(table), Path("reports/aftershocks/summary.csv"))


if __name__ == "__main__":
    main()
