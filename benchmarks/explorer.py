"""The size of the report's map and the CPU seconds that it takes, for catalogs in dates and degrees on a coast.

python -m benchmarks.explorer
"""

import time
from dataclasses import replace

import kstpp
from benchmarks.scaling import catalog
from kstpp.data.frame import Frame
from kstpp.inference.predecessors import search_limit, strongest_predecessors
from kstpp.report.explorer.record import explore_record
from kstpp.report.page.document import Page, Section
from kstpp.report.page.writers import to_html

FRAME = Frame(dated=True, centre=(-118.5, 33.5))


def main() -> None:
    model = kstpp.fit(replace(catalog(1000, 0), frame=FRAME), model="sthp", progress=False)
    for count in (5000, 100_000, 300_000):
        events = replace(catalog(int(1.1 * count), 0), frame=FRAME)
        events = events.with_sequences([events[0].window(0, events[0].times[count])])
        found = [strongest_predecessors(model, events[0], search_limit(model, events))]
        start = time.process_time()
        explorer = explore_record(events, model.domain, found)
        size = len(to_html(Page("", "", "", [Section("", [explorer])])).encode()) / 1e6
        print(
            f"{events.count:>9,} events{size:6.2f} MB{time.process_time() - start:6.2f} s", *explorer.notes, flush=True
        )


if __name__ == "__main__":
    main()
