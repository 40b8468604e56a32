"""`kstpp score`: how well a model describes and predicts events."""

import json
import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kstpp.cli.options import (
    EventsArgument,
    JsonOption,
    LaterCovariates,
    LaterExposure,
    ModelArgument,
    ReadOptions,
    SeedOption,
    read_for_model,
    reads_events,
)
from kstpp.errors import KstppError

if TYPE_CHECKING:
    from kstpp.data.events import Events
    from kstpp.data.frame import Frame


@reads_events
def command(
    model: ModelArgument,
    events: EventsArgument,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="Score events from here on; earlier ones are history.")
    ] = None,
    as_json: JsonOption = False,
    seed: SeedOption = 0,
    covariate: LaterCovariates = None,
    exposure: LaterExposure = None,
    *,
    reading: ReadOptions,
) -> None:
    """Score events under a model: log-likelihood, and errors of next-event prediction."""
    from kstpp.data.dates import show_time
    from kstpp.evaluation.scores import score
    from kstpp.models.registry import load

    fitted = load(model).with_covariates(covariate, exposure)
    data, frame = read_for_model(fitted, events, reading), fitted.domain.frame
    if start is not None:
        data = _from(data, start)
    elif data.digest() == fitted.record.get("source_hash"):
        cut = fitted.record.get("test_from")
        advice = "" if cut is None else f" Pass --from {show_time(cut, frame)} to score only those that it never saw."
        print(f"Note: the model was fitted on these events, so the scores flatter it.{advice}", file=sys.stderr)
    scores = score(fitted, data, seed)
    print(json.dumps(scores, indent=1) if as_json else "\n".join(_lines(scores, frame)))


def _from(events: "Events", start: str) -> "Events":
    from kstpp.data.dates import show_time
    from kstpp.data.splits import split_at
    from kstpp.reading.cuts import parse_time

    later = split_at(events, parse_time(start, events.frame))[1]
    if not later.count:
        end = show_time(max(part.end for part in events), events.frame)
        raise KstppError(f"--from: no events lie after {start}; the file ends at {end}. Give an earlier time.")
    return later


def _lines(scores: dict[str, Any], frame: "Frame") -> list[str]:
    bound = ", a lower bound" if scores["likelihood"] == "bound" else ""
    meanings = {
        "log_likelihood": f"nats an event{bound}; higher is better",
        "temporal_log_likelihood": "the part for when",
        "spatial_log_likelihood": "the part for where",
        "typed_log_likelihood": "nats an event, for when, where and which type",
        "integration_error": "nats an event",
        "time_rmse": f"{frame.time_unit}, of the next event's time",
        "distance": f"{frame.space_unit} from the predicted mean place",
        "distance_median": f"{frame.space_unit} from the predicted median place",
    }
    meanings = {key: meaning for key, meaning in meanings.items() if key in scores}
    shown = {key: "-" if scores[key] is None else f"{scores[key]:.5g}" for key in meanings}
    rows = [f"{key:<24}{shown[key]:>12}  {meaning}" for key, meaning in meanings.items()]
    return [f"{'events':<24}{scores['events']:>12,}", *rows]
