"""The size of the report, and the CPU seconds that its map takes, for catalogs in dates and degrees.

python -m benchmarks.explorer [EVENTS]...
"""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import kstpp
from benchmarks.scaling import catalog
from kstpp.data.frame import Frame
from kstpp.inference import predecessors
from kstpp.report.explanation import page
from kstpp.report.page.writers import to_html

FITTED_ON = 3000
FRAME = Frame(dated=True, centre=(-118.5, 33.5))


def main() -> None:
    spent: list[float] = []

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            start, result = time.process_time(), function(*arguments)
            spent.append(time.process_time() - start)
            return result

        return run

    model = kstpp.fit(replace(catalog(FITTED_ON, 0), frame=FRAME), progress=False)
    for count in map(int, sys.argv[1:] or (5000, 100_000)):
        events, start = replace(catalog(int(1.02 * count), 0), frame=FRAME), time.process_time()
        events = events.with_sequences([events[0].window(0, events[0].times[min(count, events.count - 1)])])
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
