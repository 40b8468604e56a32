"""How well the matrix of offspring is recovered, how often an absent link is claimed, and what types cost.

python benchmarks/typed.py recovery [FILES] [EVENTS]
python benchmarks/typed.py cost
"""

import sys
import time

import numpy as np
from typed_worlds import CHAIN, DAYS, SIDE, World, draw_world

import kstpp
from kstpp.inference.offspring import find_links


def read(world: World, typed: bool = True) -> kstpp.Events:
    return kstpp.read_events(world.table, DAYS, (0, SIDE, 0, SIDE), type="kind" if typed else None)


def recovery(files: int = 20, count: int = 5000) -> None:
    """In every fourth file A also inhibits C. In the file after it, no type influences any."""
    rows = []
    for seed in range(100, 100 + files):
        matrix, inhibits = CHAIN * (seed % 4 != 3), (0, 2) if seed % 4 == 2 else None
        events = read(world := draw_world(matrix, count, seed, inhibits))
        links, truth = find_links(kstpp.fit(events, progress=False), events), world.offspring.ravel()
        truth = np.where(truth < 0, truth, matrix.ravel())
        estimate, low, high = np.array([list(link.offspring.to_json().values()) for link in links]).T
        found, present = np.array([link.found for link in links]), truth != 0
        covered = ((low <= truth) & (truth <= high))[present].sum()
        rows.append(
            [np.abs(estimate - truth).max(), found[~present].any(), found[present].sum(), covered, present.sum()]
        )
        print(seed, np.round(estimate - truth, 3), *np.round(rows[-1], 3), flush=True)
    errors, claims, hits, covers, real = np.array(rows).T
    print(f"All entries within 0.07 in {(errors <= 0.07).sum()} of {files} files; largest error {errors.max():.3f}.")
    print(f"An absent link was claimed in {claims.sum():.0f} files.")
    print(f"Of {real.sum():.0f} real links, {hits.sum():.0f} were found and {covers.sum():.0f} lay in their intervals.")


def cost() -> None:
    world = draw_world(0.25 * np.eye(5) + 0.15 * np.eye(5, k=1), 5000, 0)
    kstpp.fit(read(draw_world(CHAIN, 300, 0)), progress=False)  # Loads the compiled loops.
    seconds = []
    for typed in (False, True):
        events, began = read(world, typed), time.process_time()
        kstpp.fit(events, progress=False)
        seconds.append(time.process_time() - began)
    print(f"No types {seconds[0]:.1f} s, five types {seconds[1]:.1f} s: {seconds[1] / seconds[0]:.2f} times as long.")


if __name__ == "__main__":
    {"recovery": recovery, "cost": cost}[sys.argv[1]](*map(int, sys.argv[2:]))
