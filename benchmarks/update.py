"""An update against a new fit, in time and in score: python -m benchmarks.update [KIND ...]

A model of a town's first 75% of events takes in the next 10%, and the rest is scored.
"""

import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np

import kstpp
from kstpp.data.splits import split_at
from kstpp.models.contract.model import Model
from kstpp.simulation.worlds import draw_world

KINDS = ["flat", "trend+season+excite30", "step+delayed30", "drift+excite10", "addresses+excite30", "moving+inhibit15"]


def timed(make: Callable[[], Model]) -> tuple[Model, float]:
    began = time.process_time()
    return make(), time.process_time() - began


def main() -> None:
    for number, kind in enumerate(sys.argv[1:] or KINDS):
        events = kstpp.read_events(draw_world(kind, 5000, number).table)
        first, second = np.quantile(events[0].times, [0.75, 0.85])
        old, (newer, test) = kstpp.fit(split_at(events, first)[0], progress=False), split_at(events, second)
        updated, quick = timed(partial(kstpp.update, old, newer))
        fitted, slow = timed(partial(kstpp.fit, newer, progress=False))
        before, after, best = (
            kstpp.score(each, test, predictions=False)["log_likelihood"] for each in (old, updated, fitted)
        )
        print(
            f"{kind}: {quick:.2f} against {slow:.1f} CPU s, a share of {quick / slow:.2f}. "
            f"Against the new fit: {after - best:+.3f} nats, and {before - best:+.3f} with no update",
            flush=True,
        )


if __name__ == "__main__":
    main()
