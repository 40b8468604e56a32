"""Exact thinning for a model with types, in rounds over all candidates of many simulations.

A candidate has a type, a parent and a height from its birth. It is kept if its parent is, and if its height is below
the ratio of intensity to envelope that the kept events before it give. Each round applies that rule to all candidates
at once, and lets the newly kept ones propose their own. The rule looks only back in time, so the rounds end, and where
one pass in order of time would have ended. They are about as many as the generations, however many the events.
"""

import numpy as np

from kstpp.arrays import Bools, Floats, Ints, Values, blocks
from kstpp.data.events import EventSequence
from kstpp.models.contract.model import Model
from kstpp.models.kstpp.draws import draw_under_rings
from kstpp.models.kstpp.pairs.table import Pairs
from kstpp.models.kstpp.triggering.types.layer import Rates
from kstpp.models.kstpp.triggering.types.model import TypedKSTPP
from kstpp.models.kstpp.triggering.types.shapes import Senders
from kstpp.simulation.marks import MarkLaw
from kstpp.simulation.runs import Simulations

_CANDIDATE = np.dtype(
    [("point", float, 3), ("pulls", float, 2)]
    + [(name, float) for name in ("height", "mark", "strength", "shrink", "background", "proposes", "snapped")]
    + [(name, np.int64) for name in ("owner", "parent", "kind")]
    + [(name, bool) for name in ("known", "passes", "kept", "bred")],
    align=True,
)
"""Once it is `known`, `background` and `pulls` are those of its type, under the history and the kept events."""
_CANDIDATES_A_CAP = 20
"""A simulation stops where its events would propose more."""
_POINTS_A_BLOCK = 1 << 14


def thin_typed(
    model: Model,
    history: EventSequence,
    end: float,
    copies: int,
    rng: np.random.Generator,
    cap: int,
    law: MarkLaw | None,
) -> Simulations:
    """Continue `history` from the end of its window. `model` has taken it in, as by `after`."""
    assert isinstance(model, TypedKSTPP)
    return _Thinning(model, history, end, rng, cap, law).run(copies)


class _Thinning:
    def __init__(
        self,
        model: TypedKSTPP,
        history: EventSequence,
        end: float,
        rng: np.random.Generator,
        cap: int,
        law: MarkLaw | None,
    ) -> None:
        self.model, self.history, self.end, self.rng, self.cap, self.law = model, history, end, rng, cap, law
        self.shapes, self.layer = model.fitted.shapes, model.fitted.layer
        self.rings = [self.shapes.rings(weights) for weights in self.layer.weights[:, :, 0].sum(axis=0)]
        """By the type of the parent, for offspring of any type."""

    def run(self, copies: int) -> Simulations:
        own, until = self._first_candidates(copies)
        horizons = np.full(copies, until)
        while True:
            alive = (own["parent"] < 0) | own["kept"][own["parent"]]
            self._learn(own, np.flatnonzero(alive & ~own["known"] & (own["point"][:, 0] < horizons[own["owner"]])))
            earlier, horizons = horizons, self._horizons(own[alive & own["passes"]], copies, until)
            kept = alive & own["passes"] & (own["point"][:, 0] < horizons[own["owner"]])
            changed = np.flatnonzero(kept != own["kept"])
            if not len(changed) and (horizons <= earlier).all():
                break
            own["kept"] = kept
            self._feel(own, np.flatnonzero(own["known"]), changed)
            fresh = np.flatnonzero(kept & ~own["bred"] & (own["proposes"] <= _CANDIDATES_A_CAP * self.cap))
            own["bred"][fresh] = True
            parents, points, kinds = self._offspring(own[fresh], until, 1)
            born = self._candidates(own["owner"][fresh[parents]], points, kinds, until)
            born["parent"] = fresh[parents]
            own = np.concatenate([own, born])
        events = own[kept][np.argsort(_keys(own[kept]))]
        owners, points, marks, kinds = (events[name].copy() for name in ("owner", "point", "mark", "kind"))
        stopped, leapt = np.where(horizons < self.end, horizons, np.inf), np.zeros(copies, dtype=bool)
        types = kinds if self.model.domain.types else None
        return Simulations(owners, points, marks if self.law else None, stopped, leapt, types=types)

    def _horizons(self, events: Values, copies: int, until: float) -> Floats:
        """Each simulation stops just after the event that fills its cap, or that makes its candidates too many."""
        events, most = events[np.argsort(_keys(events))], _CANDIDATES_A_CAP * self.cap
        firsts = np.searchsorted(events["owner"], events["owner"])
        proposed = np.append(0, np.cumsum(events["proposes"].clip(max=2 * most)))
        full = (np.arange(len(events)) - firsts + 1 >= self.cap) | (proposed[1:] - proposed[firsts] > most)
        horizons = np.full(copies, until)
        np.minimum.at(horizons, events["owner"][full], np.nextafter(events["point"][full, 0], np.inf))
        return horizons

    # The chances

    def _learn(self, own: Values, new: Ints) -> None:
        for block in blocks(len(new), _POINTS_A_BLOCK):
            rows = new[block]
            rates = self.model.typed_rates(self.history, own["point"][rows], np.full(len(rows), len(self.history)))
            at = np.arange(len(rows)), own["kind"][rows]
            own["background"][rows] = rates.background[at]
            own["pulls"][rows] = np.column_stack([rates.excitation[at], rates.inhibition[at]])
        own["known"][new], own["snapped"][new] = True, self.model.snapping_at(own["point"][new])
        self._feel(own, new, np.flatnonzero(own["kept"]), anew=True)

    def _feel(self, own: Values, targets: Ints, changed: Ints, anew: bool = False) -> None:
        """Add to `targets` the influence of the changed candidates that are kept, and take away that of the others."""
        support, centre = self.shapes.support, self.model.domain.region.corner
        sources = own[changed][np.argsort(_keys(own[changed]))]
        keys, at = _keys(sources), own["owner"][targets] + 1j * own["point"][targets, 0]
        ranges = np.searchsorted(keys, np.column_stack([at - 1j * support.max_lag, at]))
        felt = anew | (ranges[:, 1] > ranges[:, 0])
        targets, ranges = targets[felt], ranges[felt, None]

        def scaled(points: Floats) -> tuple[Floats, Values]:
            places = np.ascontiguousarray((points[:, 1:] - centre).T / support.offset_scale, np.float32)
            return points[:, 0] / support.lag_scale, places

        signed = np.where(sources["kept"], 1, -1) * sources["strength"]
        senders = Senders(sources["kind"].copy(), signed, sources["shrink"].copy())
        (times, places), numbers = scaled(sources["point"]), np.arange(len(sources), dtype=np.int32)
        core, traits = support.core_radius / support.offset_scale, np.empty((len(sources), 0), np.uint8)
        for block in blocks(len(targets), _POINTS_A_BLOCK):
            rows, kinds = targets[block], own["kind"][targets[block]]
            pairs = Pairs(*scaled(own["point"][rows]), ranges[block], times, places, numbers, core, traits)
            pulls = self.layer.pulls(self.shapes.sums(pairs, senders, len(self.rings)))
            pulls[0] *= own["snapped"][rows, None]
            own["pulls"][rows] += pulls[:, np.arange(len(rows)), kinds].T
            shares, background = self.layer.prevalence[kinds], own["background"][rows]
            rates = Rates(shares, self.layer.sharpness, background, *own["pulls"][rows].T.clip(0))
            own["passes"][rows] = own["height"][rows] * shares * (background + rates.excitation) < rates.intensities

    # The candidates

    def _first_candidates(self, copies: int) -> tuple[Values, float]:
        """Those of the background and of the history; and the end, drawn in while the history proposes too many."""
        history, fitted, start, until = self.history, self.model.fitted, self.history.end, self.end
        senders, recent = self.model.senders(history), np.zeros(len(history), _CANDIDATE)
        recent["point"], recent["kind"] = history.points, senders.kinds
        recent["strength"], recent["shrink"] = senders.strength, senders.shrink
        recent = recent[history.times > start - self.model.reach]
        while self._expected(recent, until).sum() > _CANDIDATES_A_CAP * self.cap:
            until = min((start + until) / 2, float(np.nextafter(until, -np.inf)))
        logs = self.layer.departures.copy()
        logs[:, 0] += np.log(self.layer.prevalence)
        many = int(np.ceil(copies * fitted.shares.ceiling(logs, start, until)))
        points = self.model.draw_background(start, until, many, self.rng)
        factors = np.exp(fitted.shares.basis(points[:, 0], points[:, 1:]) @ logs.T)
        kinds, held = self._choose(factors, many / copies)
        _, more, others = self._offspring(recent, until, copies)
        points, kinds = np.concatenate([points[held], more]), np.append(kinds[held], others)
        return self._candidates(self.rng.integers(copies, size=len(points)), points, kinds, until), until

    def _candidates(self, owners: Ints, points: Floats, kinds: Ints, until: float) -> Values:
        """The factor of their further marks is that of a training event of their type."""
        new, factors = np.zeros(len(points), _CANDIDATE), self.model.fitted.factors
        marks = self.law.draw(owners, self.rng) if self.law else None
        drawn = self.rng.integers(factors.shape[1], size=len(new))
        senders = self.model.new_senders(kinds, marks, factors[kinds, drawn])
        new["owner"], new["parent"], new["point"], new["kind"] = owners, -1, points, kinds
        new["height"], new["mark"] = self.rng.random(len(new)), 0.0 if marks is None else marks
        new["strength"], new["shrink"] = senders.strength, senders.shrink
        new["proposes"] = self._expected(new, until)
        return new

    def _choose(self, weights: Floats, totals: Floats | float) -> tuple[Ints, Bools]:
        """A column for each row, with the chance weight / total, and whether any was drawn."""
        kinds = (weights.cumsum(axis=1) <= (self.rng.random(len(weights)) * totals)[:, None]).sum(axis=1)
        return kinds, kinds < weights.shape[1]

    def _weights(self, events: Values) -> Floats:
        return self.model.parts.unit * events["strength"] / events["shrink"] ** 2

    def _expected(self, events: Values, until: float) -> Floats:
        """Candidates, of each of `events`."""
        masses, lags = np.zeros(len(events)), (np.array([[self.history.end], [until]]) - events["point"][:, 0]).clip(0)
        for kind in np.unique(events["kind"]):
            own = events["kind"] == kind
            masses[own] = np.diff(self.rings[kind].mass_until(lags[:, own]), axis=0)[0]
        return masses * self._weights(events)

    def _offspring(self, events: Values, until: float, copies: int) -> tuple[Ints, Floats, Ints]:
        """Their parents among `events`, their points and their types."""
        found, times = [(np.empty(0, dtype=np.int64), np.empty((0, 3)))], events["point"][:, 0]
        most = self.model.largest_snapping
        for kind in np.unique(events["kind"]):
            own = np.flatnonzero(events["kind"] == kind)
            low, high, weights = (self.history.end - times[own]).clip(0), until - times[own], self._weights(events[own])
            drawn = draw_under_rings(self.rings[kind], low, high, most * copies * weights, self.rng)
            found += [(own[chosen], lags) for chosen, lags, _ in drawn]
        parents, lags = map(np.concatenate, zip(*found, strict=True))
        shrink, sources = events["shrink"][parents], events["kind"][parents]
        lags[:, 1:] /= shrink[:, None]
        if most > 1:
            kept = self.rng.random(len(lags)) * most < self.model.snapping_at(events["point"][parents] + lags)
            parents, lags, shrink, sources = parents[kept], lags[kept], shrink[kept], sources[kept]
        pieces, shares = self.shapes.at(lags, shrink)[:, 0], np.zeros((len(parents), len(self.rings)))
        for kind in np.unique(sources):
            shares[sources == kind] = pieces[sources == kind] @ self.layer.weights[:, kind, 0].T
        points, (kinds, held) = events["point"][parents] + lags, self._choose(shares, shares.sum(axis=1))
        held &= self.model.domain.region.contains(points[:, 1:]) & (points[:, 0] < until)
        return parents[held], points[held], kinds[held]


def _keys(events: Values) -> Values:
    """Complex numbers sort by their real part first: here by simulation, and then by time."""
    return events["owner"] + 1j * events["point"][:, 0]
