"""The size of the report, and the CPU seconds that its map takes, for catalogs in dates and degrees.

python -m benchmarks.explorer [EVENTS]...
"""

import sys
import time
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import numpy as np

import kstpp
from benchmarks.scaling import catalog
from kstpp.data.events import Events, EventSequence
from kstpp.data.frame import Frame
from kstpp.inference import predecessors
from kstpp.report.explanation import page
from kstpp.report.page.writers import to_html

FITTED_ON = 1000
FRAME = Frame(dated=True, centre=(-118.5, 33.5))


def stretches(count: int) -> Events:
    """`count` events of one catalog, cut into sequences like the one that the model is fitted on."""
    whole = catalog(int(1.2 * count), 0)
    parts = np.split(whole[0].points[:count], range(FITTED_ON, count, FITTED_ON))
    sequences = tuple(EventSequence(points, points[0, 0], points[-1, 0]) for points in parts)
    return Events(sequences, whole.region, FRAME)


def main() -> None:
    spent: list[float] = []

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            start, result = time.process_time(), function(*arguments)
            spent.append(time.process_time() - start)
            return result

        return run

    model = kstpp.fit(stretches(FITTED_ON), progress=False)
    for count in map(int, sys.argv[1:] or (5000, 100_000)):
        events, start = stretches(count), time.process_time()
        spent.clear()
        with (
            patch.object(page, "explore_findings", timed(page.explore_findings)),
            patch.object(predecessors, "runners_up", timed(predecessors.runners_up)),
        ):
            written = page.describe(model, kstpp.explain(model, events), "catalog").page
        size = len(timed(to_html)(written).encode()) / 1e6
        notes = [note for block in written.blocks if block.kind == "explorer" for note in block.notes]
        seconds = f"{time.process_time() - start:7.1f} s for the report{sum(spent):6.2f} s for its map"
        print(f"{events.count:>9,} events{size:6.2f} MB{seconds}", *notes, flush=True)


if __name__ == "__main__":
    main()
