"""The map of a record: every event, with its likely parents and offspring."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kstpp.arrays import Floats, Ints
from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.data.traits import all_types, all_values
from kstpp.inference.findings import Findings
from kstpp.inference.influences import Influence
from kstpp.inference.predecessors import LEAST_SHARE, MOST_PARENTS, Links, Predecessors
from kstpp.report.explanation.intervals import share
from kstpp.report.explorer.ground import Ground
from kstpp.report.explorer.packing import Columns, Numbers, coded, pack
from kstpp.report.page.document import Explorer
from kstpp.simulation.cells import unwrapped
from kstpp.simulation.marks import is_magnitude
from kstpp.simulation.windows import sequence_names

_MOST_CHARACTERS = 3_600_000
"""Leaves room under 5 MB for the pictures and the scripts."""
_MOST_EVENTS = 200_000
_KEPT_FOR_INFLUENCE = 0.25
_LOWEST_SHARE = -10.0
"""An inhibiting share has no bound."""


def explore_findings(found: Findings, domain: Domain, predecessors: Sequence[Predecessors] | None) -> Explorer:
    """Links are shown only for a sign that the test found, or could not judge."""
    if predecessors is None:
        which = "A failed fit" if found.trust.verdict == "failed" else "This model"
        return explore_record(found.events, domain, None, remark=f"{which} cannot say which event led to which.")
    unanswered = found.search.unanswerable is not None

    def stands(influence: Influence) -> bool:
        return unanswered or influence.found

    remark = "" if stands(found.excitation) else "The test found no excitation, so no event is given parents."
    if unanswered:
        remark = "This file cannot be tested for influence, so these links rest on the model alone."
    signs = stands(found.excitation), stands(found.inhibition)
    explorer = explore_record(found.events, domain, predecessors, signs, remark)
    return replace(explorer, caption=explorer.caption + _beside_the_share(found, predecessors))


def _beside_the_share(found: Findings, predecessors: Sequence[Predecessors]) -> str:
    mean = 1 - float(np.concatenate([each.background_share for each in predecessors]).mean())
    stated = found.triggered_share
    if stated is None or not found.excitation.lags or share(mean) == share(stated.estimate):
        return ""
    return (
        f" The events' chances of having been triggered average {share(mean)}, where the triggered share is "
        f"{share(stated.estimate)}. A chance is judged by the background as it was known at the time, as a forecast "
        "would. The share is judged by the background as fitted in hindsight, and is the figure to quote."
    )


def explore_record(
    events: Events,
    domain: Domain,
    predecessors: Sequence[Predecessors] | None,
    signs: tuple[bool, bool] = (True, True),
    remark: str = "",
) -> Explorer:
    """`signs` says whether to show excitation and inhibition."""
    signs = signs if predecessors else (False, False)
    points = np.concatenate([part.as_recorded for part in events])
    places, links = unwrapped(domain, points[:, 1:]), _links(events, predecessors or [], signs)
    marks = None if events.mark is None else np.concatenate([np.asarray(part.marks) for part in events])
    types, ground = None if events.type is None else all_types(events), Ground.of(domain, places)
    facts, columns = _described(events)
    if predecessors and signs[0]:
        columns |= _attributed(events, predecessors)
    facts |= ground.facts | {"magnitudes": is_magnitude(domain.mark), "remark": remark, "lowest": _LOWEST_SHARE}
    count = min(len(points), _MOST_EVENTS)
    while True:
        kept = _thinned(len(points), count, columns["offspring"].values if "offspring" in columns else None)
        own, dots = ground.dots(
            points[kept, 0], places[kept], *(None if each is None else each[kept] for each in (marks, types))
        )
        dots |= {name: Numbers(each.values[kept], each.step, each.running) for name, each in columns.items()}
        own |= _sequences(events, dots) | {"thinned": len(kept) < len(points), "traits": []}
        for at, name in enumerate(events.traits):
            levels, dots[f"trait.{at}"] = coded(all_values(events, name)[kept])
            own["traits"].append([name, levels])
        packed = pack(facts | own, ground.columns | dots | _link_columns(links, kept, len(points)))
        if len(packed) <= _MOST_CHARACTERS or count == 1:
            break
        count = max(int(0.95 * count * _MOST_CHARACTERS / len(packed)), 1)
    notes = []
    if len(kept) < len(points):
        rule = "the most influential, and an even choice of the rest" if signs[0] else "evenly chosen"
        notes = [f"To keep the page small, it holds {len(kept):,} of the {len(points):,} events: {rule}."]
    return Explorer("record", packed, "The events", _caption(signs), notes, ground.credits)


def _caption(signs: tuple[bool, bool]) -> str:
    caption = "Drag and scroll to move and zoom. Events are at the times and places that the file gives."
    if any(signs):
        caption += (
            " An earlier event's share in a later one is the part of the intensity there that would go without it."
        )
    if signs[0]:
        caption += (
            f" Lines join an event to the {MOST_PARENTS} parents with the largest shares, from {LEAST_SHARE:.0%}. The "
            "number that an event triggered also counts its smaller shares. Both are estimates, not observations."
        )
    return caption + " Of the events that lowered an intensity, the strongest is shown." * signs[1]


def _described(events: Events) -> tuple[dict[str, Any], Columns]:
    """What the file says of each event, beyond its time, place, marks and type."""
    lengths = [len(part) for part in events]
    columns = {
        "sequence": Numbers(np.repeat(np.arange(len(events)), lengths), running=True),
        "number": Numbers(np.concatenate([np.arange(length) for length in lengths]), running=True),
    }
    if all(part.rows is not None for part in events):
        columns["row"] = Numbers(np.concatenate([np.asarray(part.rows) for part in events]), running=True)
    return {"mark": events.mark, "type": events.type, "resolution": list(map(float, events.resolution))}, columns


def _sequences(events: Events, dots: Columns) -> dict[str, Any]:
    """The names and windows of those that have a dot, whose column is renumbered to match."""
    held, codes = np.unique(dots["sequence"].values, return_inverse=True)
    dots["sequence"], names = Numbers(codes, running=True), sequence_names(events)
    windows = np.array([[events[index].origin, events[index].end] for index in held])
    dots |= {f"sequence.{edge}": Numbers(windows[:, at], dots["t"].step) for at, edge in enumerate(("start", "end"))}
    return {"sequences": [names[index] for index in held]}


def _links(events: Events, predecessors: Sequence[Predecessors], signs: tuple[bool, bool]) -> Links:
    """By places among the events of all sequences, in the order of the later event."""
    parts, first = [], 0
    for sequence, found in zip(events, predecessors, strict=False):
        targets = np.arange(sequence.first, len(sequence))
        exciting, inhibiting = (Links(each.source, targets, each.share) for each in (found.exciting, found.inhibiting))
        for own in [exciting, found.others] * signs[0] + [inhibiting] * signs[1]:
            real = (own.source >= 0) & (np.abs(own.share) >= LEAST_SHARE)
            parts.append(Links(own.source[real] + first, own.target[real] + first, own.share[real]))
        first += len(sequence)
    links = Links.join(parts)
    order = np.argsort(links.target, kind="stable")
    return Links(links.source[order], links.target[order], links.share[order].clip(_LOWEST_SHARE, 1))


def _attributed(events: Events, predecessors: Sequence[Predecessors]) -> Columns:
    """Events that are history only have no chance of being triggered, and get a negative one."""
    chances = np.concatenate(
        [
            np.append(np.full(sequence.first, -0.01), 1 - found.background_share)
            for sequence, found in zip(events, predecessors, strict=True)
        ]
    )
    offspring = np.concatenate([np.asarray(found.offspring) for found in predecessors])
    return {"triggered": Numbers(chances, 0.01), "offspring": Numbers(offspring, 0.1)}


def _thinned(total: int, count: int, offspring: Floats | None) -> Ints:
    """Which `count` events to show, in order."""
    if count == total:
        return np.arange(total)
    kept = np.zeros(total, dtype=bool)
    if offspring is not None:
        leading = np.argsort(-offspring, kind="stable")[: int(_KEPT_FOR_INFLUENCE * count)]
        kept[leading[offspring[leading] > 0]] = True
    rest = np.flatnonzero(~kept)
    kept[rest[np.linspace(0, len(rest) - 1, count - kept.sum()).astype(int)]] = True
    return np.flatnonzero(kept)


def _link_columns(links: Links, kept: Ints, total: int) -> Columns:
    place = np.full(total, -1)
    place[kept] = np.arange(len(kept))
    source, target = place[links.source], place[links.target]
    both = (source >= 0) & (target >= 0)
    return {
        "link.target": Numbers(target[both], running=True),
        "link.back": Numbers((target - source)[both]),
        "link.share": Numbers(links.share[both], 0.01),
    }
