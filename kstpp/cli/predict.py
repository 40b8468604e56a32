"""`kstpp predict`: the next event after each sequence."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kstpp.cli.options import (
    EventsArgument,
    JsonOption,
    LaterCovariates,
    LaterExposure,
    ModelArgument,
    ReadOptions,
    read_for_model,
    reads_events,
)
from kstpp.errors import KstppError

if TYPE_CHECKING:
    import pandas as pd

    from kstpp.data.events import Events
    from kstpp.models.contract.model import Model


@reads_events
def command(
    model: ModelArgument,
    events: EventsArgument,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write to this file instead of printing.")] = None,
    as_json: JsonOption = False,
    covariate: LaterCovariates = None,
    exposure: LaterExposure = None,
    *,
    reading: ReadOptions,
) -> None:
    """Predict the time and place of the event that follows the last one of each sequence, as CSV."""
    from kstpp.data.tables import safe_table, write_csv
    from kstpp.files import write_text
    from kstpp.models.registry import load

    if out is not None and out.resolve() == events.resolve():
        raise KstppError(f"--out: {out} is the file of events, and would be overwritten. Choose another name.")
    fitted = load(model).with_covariates(covariate, exposure)
    table = next_events(fitted, read_for_model(fitted, events, reading))
    if as_json or (out is not None and out.suffix.lower() == ".json"):
        text = json.dumps(table.to_dict("records"), indent=1) + "\n"
        sys.stdout.write(text) if out is None else write_text(out, text)
    elif out is None:
        sys.stdout.write(safe_table(table).to_csv(index=False, lineterminator="\n"))
    else:
        write_csv(table, out)


def next_events(model: "Model", events: "Events") -> "pd.DataFrame":
    """One row a sequence, in the user's terms. A model of time only gives no place."""
    import numpy as np

    from kstpp.models.kstpp.triggering.types.model import TypedKSTPP

    frame = model.domain.frame
    points = np.zeros((len(events), 3))
    for row, sequence in zip(points, events, strict=True):
        predicted = model.predict_next(sequence)
        row[: len(predicted)] = predicted
    if not np.isfinite(points).all():
        raise KstppError(f"{model.name}: a prediction is not finite. Check that the events share the fit's units.")
    table = frame.table(points).iloc[:, : 3 if model.spatial else 1]
    if frame.dated:
        table["time"] = [moment.isoformat(timespec="milliseconds") for moment in table["time"]]
    table.insert(0, "sequence", [sequence.name or str(index) for index, sequence in enumerate(events)])
    if isinstance(model, TypedKSTPP) and (types := model.domain.types) is not None:
        chances = np.array([model.next_type(*each) for each in zip(events, points[:, 0], strict=True)])
        table["type"] = np.array(types.levels)[chances.argmax(axis=1)]
        table[[f"probability_{name}" for name in types.levels]] = chances
    return table
