"""The likelihood and the spatial rules on warped grids, by importance sampling.

Points come from a mixture: a map of where training events lie, and rings around each earlier event. Each point is
weighted by the density of the whole mixture, which is summed over the same pairs as the influence. So every rule here
is unbiased, however sharp the kernel and whatever the shape of the region.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from kstpp.arrays import Floats, Ints, blocks, expand_ranges
from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.gp.memo import Memo
from kstpp.integration.gauss import GridRule, region_rule
from kstpp.integration.rings import Rings
from kstpp.integration.sampled import keyed_shifts, locate, shifted_points
from kstpp.models.contract.intensity import Slices
from kstpp.models.contract.kernel import Masses
from kstpp.models.contract.model import to_numpy
from kstpp.models.contract.rate import SINGLE_TIME_EFFORT
from kstpp.models.kstpp.background.lattice import as_tensor
from kstpp.models.kstpp.background.sites import Sites
from kstpp.models.kstpp.background.term import Spots, spots_of
from kstpp.models.kstpp.background.total import under_link
from kstpp.models.kstpp.filters.background import (
    UPDATES_A_PERIOD,
    Kalman,
    Lattice,
    Levels,
    Stretch,
    follow,
    follow_to_end,
)
from kstpp.models.kstpp.observation.incompleteness import detected, detection_of
from kstpp.models.kstpp.observation.snapping import Snapping
from kstpp.models.kstpp.pairs import compiled
from kstpp.models.kstpp.pairs.sources import Sources
from kstpp.models.kstpp.pairs.table import Pairs
from kstpp.models.kstpp.parts import WarpedParts
from kstpp.models.kstpp.quadrature.allocation import sized_blocks
from kstpp.models.kstpp.quadrature.integrator import Integrator
from kstpp.models.kstpp.quadrature.long_lags import LongLagRings
from kstpp.models.kstpp.quadrature.mixture import MAP_SHARE, Mixture, draw_places
from kstpp.models.kstpp.quadrature.places import Places
from kstpp.models.kstpp.quadrature.rings import proposal
from kstpp.models.kstpp.spec import Spec
from kstpp.models.kstpp.timeline import Timeline, Windows
from kstpp.models.kstpp.torch_backend import serves, sums
from kstpp.models.kstpp.triggering.levels import MarkLevels

_SMOOTH_ORDER = 14.0
_POINTS_A_SLICE = 64
_MOST_ON_RINGS, _ON_DIPS = 2.0, 0.2
_FOLLOWING_KNOTS = 21
_RULE_WINDOW, _RULE_NODES = 8, 8000
Intensity = Callable[[Floats, Ints], Floats]
"""At points, each of which knows so many events."""


@dataclass(frozen=True)
class Nodes:
    """The scored events of some windows, followed by the nodes of a rule for their integral."""

    spots: Spots
    events: int
    weights: Floats
    """Of the nodes, for an intensity in the model's unit."""
    influence: Tensor
    snapped: Floats
    """The factor on the kernel that `influence` holds."""
    pairs: Pairs
    levels: MarkLevels


class Sampled(Integrator):
    def __init__(self, parts: WarpedParts, settings: Spec, domain: Domain) -> None:
        super().__init__()
        self._parts, self._settings, self._domain = parts, settings, domain
        self.state = self._places = Places(domain.region, settings.background_grid, parts.background, domain.covariates)
        self._levels: dict[Timeline, Memo[Levels]] = {}
        self._latest: Memo[dict[Timeline, Levels]] = Memo()
        self._detection = detection_of(settings, domain)
        sites = [term for term in parts.background.terms if isinstance(term, Sites)]
        self._snapping = Snapping(sites[0]) if settings.snapping and sites else None
        self._rings: Memo[Rings] = Memo()
        self._sources: dict[Timeline, tuple[Sources, MarkLevels, Memo[Mixture]]] = {}
        self._effects = settings.sequence_effects

    def allow_sequence_effects(self, deviation: float) -> None:
        self._effects, self._levels, self._latest = deviation, {}, Memo()

    def prime(self, train: Events) -> None:
        self._places.prime(train)

    def loss(self, windows: Windows, rng: np.random.Generator, samples: float) -> Tensor:
        parts, nodes = self._parts, self.nodes(windows, max(samples, self._settings.samples), rng)
        latent = self._latent_background(nodes.spots) + nodes.influence
        compensator = parts.link(latent[nodes.events :]) @ torch.as_tensor(nodes.weights).to(latent)
        constant = np.log(parts.unit * self.detected(nodes.spots[: nodes.events])).sum()
        return compensator - parts.link.log(latent[: nodes.events]).sum() - float(constant)

    def nodes(self, windows: Windows, samples: float, rng: np.random.Generator) -> Nodes:
        """About `samples` nodes an event."""
        parts, line, mixture = self._parts, windows.line, self._mixture(windows.line)
        sources, rings = self._sources_of(line), mixture.rings
        # Each source's rings, as far as they fall in each window.
        window, source = expand_ranges(sources.recent(windows.start, windows.stop), windows.stop)
        low = rings.mass_until(windows.start[window] - line.times[source])
        high = rings.mass_until(np.minimum(windows.end[window] - line.times[source], parts.influence.support.wide_lag))
        ring_edges = np.concatenate([[0], np.cumsum((high - low) * mixture.productivity[sources.levels[source]])])
        time_edges = np.concatenate([[0], np.cumsum(windows.end - windows.start)])
        old = LongLagRings(windows, rings, mixture.productivity[sources.levels], parts.influence.support)
        masses = np.array([MAP_SHARE * time_edges[-1] / self._domain.gap, ring_edges[-1] + old.mass])
        if not np.isfinite(masses).all():
            raise FloatingPointError("the kernel is not finite")
        if self._settings.solver == "newton":
            # Nodes that stay fixed must cover the background well, however large the kernel is for now.
            masses[1] = min(masses[1], (_MOST_ON_RINGS if self._settings.excitation else _ON_DIPS) * masses[0])
        owner, events = windows.events()
        wanted = samples * max(len(events), time_edges[-1] / self._domain.gap, 1)
        counts = np.ceil(wanted * masses / max(masses.sum(), 1e-300)).astype(int)

        uniforms = shifted_points(counts[0], rng.random(3))
        home, within = locate(time_edges, uniforms[:, 0] * time_edges[-1])
        times = [windows.start[home] + within * np.diff(time_edges)[home]]
        known = np.column_stack([windows.origin[home], line.before(times[0])])
        places, homes = [self._places.draw(line, known, uniforms[:, 1:])], [home]
        rate = counts[1] / max(ring_edges[-1] + old.mass, 1e-300)
        if recent := int(rate * ring_edges[-1] + (rng.random() if old.mass else 0.5)):
            uniforms = shifted_points(recent, rng.random(3))
            chosen, within = locate(ring_edges, uniforms[:, 0] * ring_edges[-1])
            cells, lags = rings.lags_at(low[chosen] + within * (high - low)[chosen])
            parent = source[chosen]
            times.append(line.times[parent] + lags)
            places.append(line.locations[parent] + mixture.offsets(cells, sources.levels[parent], uniforms[:, 1:]))
            homes.append(window[chosen])
        if old.mass:
            home, parent, cells, lags, uniforms = old.draw(rate, rng)
            offsets = mixture.offsets(cells, sources.levels[parent], uniforms)
            held = parts.influence.support.holds(np.column_stack([lags, offsets]))
            times.append((line.times[parent] + lags)[held])
            places.append((line.locations[parent] + offsets)[held])
            homes.append(home[held])
        inside = self._domain.region.contains(np.concatenate(places))
        at = np.concatenate([line.times[events], np.concatenate(times)[inside]])
        where = np.concatenate([line.locations[events], np.concatenate(places)[inside]])
        home, seen = np.concatenate([owner, np.concatenate(homes)[inside]]), line.before(at)
        spots = Spots(at + windows.shift[home], where, line, np.column_stack([windows.origin[home], seen]))

        found = sources.pairs(at, where, seen)
        (total, ring_density), snapped = self._sum(mixture, found), self.snapped(spots)
        density = counts[0] / max(time_edges[-1], 1e-300) * self._places.density(spots)[len(events) :]
        density += rate * ring_density[len(events) :]
        weights = parts.unit * self.detected(spots[len(events) :]) / density
        return Nodes(
            spots, len(events), weights, total * as_tensor(snapped, total), snapped, found, self.mark_levels(line)
        )

    def integral(self, line: Timeline, samples: float, rng: np.random.Generator) -> Masses:
        return self.integral_of(None, line, samples, rng)

    def integral_of(self, own: Intensity | None, line: Timeline, samples: float, rng: np.random.Generator) -> Masses:
        """For another intensity, whose peaks lie where these do; or for this one."""
        windows, points, masses = line.windows(_RULE_WINDOW), [], []
        for rows in blocks(len(windows), max(int(_RULE_NODES / samples / _RULE_WINDOW), 1)):
            nodes = self.nodes(windows[rows], samples, rng)
            spots = nodes.spots[nodes.events :]
            assert spots.known is not None
            points.append(np.column_stack([spots.times, spots.places]))
            if own is None:
                values = self._parts.intensity(self._latent_background(spots) + nodes.influence[nodes.events :])
            else:
                values = own(points[-1], spots.known[:, 1]) / self.detected(spots)
            masses.append(values * nodes.weights / self._parts.unit)
        return np.concatenate(points), np.concatenate(masses)

    @torch.no_grad()
    def levels(self, line: Timeline) -> Levels | None:
        period = self._followed_from()
        if period is None or not any(len(part) and part.times[-1] > period[1] for part in line.sequences):
            return None

        def run() -> Levels:
            # A backtest asks for ever longer parts of one record.
            latest = self._latest.get(self._parts.parameters(), dict)
            earlier = next((found for other, found in latest.items() if line.continues(other)), None)
            levels = self._follow(line, period, earlier)
            latest.clear()
            latest[line] = levels
            return levels

        if line not in self._levels:
            self._levels = dict([*self._levels.items()][-1:]) | {line: Memo()}
        return self._levels[line].get(self._parts.parameters(), run)

    @torch.no_grad()
    def levels_ahead(self, line: Timeline) -> Levels | None:
        period = self._followed_from()
        if period is None or line.sequences[0].end <= period[1] or not len(line.times):
            return None
        levels = self.levels(line) or self._follow(line, period, None)
        return follow_to_end(line, period[1], levels, partial(self._stretch, line))

    def _followed_from(self) -> tuple[float, float] | None:
        """The training period, if filters follow the events after it. Random effects follow a sequence's all."""
        if self._effects:
            return None if self._parts.training else (-np.inf, -np.inf)
        return self._parts.background.known_period() if self._settings.filters else None

    def _follow(self, line: Timeline, period: tuple[float, float], earlier: Levels | None) -> Levels:
        terms, sharpness = self._parts.background.terms, float(self._parts.link.sharpness())
        if self._effects:
            kalman, every = Kalman.of_a_sequence(self._effects, self._domain.region, sharpness), 1
        else:
            drifts, length = any(term.varies == "both" and term.known_period() for term in terms), period[1] - period[0]
            lattice = Lattice(self._domain.region, _FOLLOWING_KNOTS if drifts else 2)
            wander = np.sum([term.wander(lattice.places) for term in terms], axis=0)
            kalman = Kalman.after_training(wander, length, lattice, sharpness)
            every = max(1, int(length / self._domain.gap / UPDATES_A_PERIOD))
        return follow(line, period[1], every, kalman, partial(self._stretch, line), earlier)

    def detected(self, spots: Spots) -> Floats:
        if spots.line is None or spots.known is None:
            return np.ones(len(spots))
        return detected(self._detection, spots, self.severity(spots.line, spots.known[:, 1]))

    def snapped(self, spots: Spots) -> Floats:
        return super().snapped(spots) if self._snapping is None else self._snapping.factors(spots)

    def followed(self, spots: Spots) -> Floats:
        """What the events since training add to the log background."""
        levels = None if spots.line is None else self.levels(spots.line)
        return np.zeros(len(spots)) if levels is None else levels.at(spots)

    def _latent_background(self, spots: Spots) -> Tensor:
        logs = self._parts.background.log_value(spots, self._parts.link)
        return under_link(logs + torch.as_tensor(self.followed(spots)).to(logs), self._parts.link)

    def _stretch(self, line: Timeline, sequence: int, events: Ints, since: Floats, ends: Floats, size: int) -> Stretch:
        """The rule for each wait is keyed by its event's number, so that it depends on no later event."""
        parts, origin = self._parts, int(line.firsts[sequence])
        uniforms = shifted_points(size, keyed_shifts(events - origin, 0, 3)).reshape(-1, 3)
        known = np.column_stack([np.full(len(events), origin), line.before(ends)])
        nodes = self._places.draw(line, known.repeat(size, axis=0), uniforms[:, 1:]).reshape(-1, size, 2)
        places = np.concatenate([line.locations[events.clip(max=len(line.times) - 1), None], nodes], axis=1)
        times = np.column_stack([ends, since[:, None] + uniforms[:, 0].reshape(-1, size) * (ends - since)[:, None]])
        spots = Spots(
            times.ravel() + line.shifts[sequence], places.reshape(-1, 2), line, known.repeat(1 + size, axis=0)
        )
        found = self._sources_of(line).pairs(times.ravel(), spots.places, known[:, 1].repeat(1 + size))
        influence = (to_numpy(self._sum(self._mixture(line), found)[0]) * self.snapped(spots)).reshape(times.shape)
        background = np.exp(to_numpy(parts.background.log_value(spots, parts.link))).reshape(times.shape)
        density = np.maximum(self._places.density(spots).reshape(times.shape)[:, 1:], 1e-300)
        weights = parts.unit * (ends - since)[:, None] / size * self._domain.region.contains(nodes) / density
        weights *= self.detected(spots).reshape(times.shape)[:, 1:]
        return Stretch(places, background, influence, weights, line.inside[events.clip(max=len(line.times) - 1)])

    def summed(self, line: Timeline, points: Floats, seen: Ints, positive: bool) -> Tensor:
        mixture, sources = self._mixture(line), self._sources_of(line)
        return self._sum(mixture, sources.pairs(points[:, 0] - line.shifts[0], points[:, 1:], seen), positive)[0]

    def grid_rule(self, seed: int, effort: int) -> GridRule:
        order = round(_SMOOTH_ORDER * effort ** (1 / 6)) + 1 + seed % 2
        return region_rule(self._domain.region, order, order)

    def slices(self, line: Timeline, times: Floats, seen: Ints, seed: int, effort: int) -> Slices | None:
        if effort >= SINGLE_TIME_EFFORT and self._smooth():
            return None
        return self._slices(line, times, seen, seed, effort * _POINTS_A_SLICE // (2 if self._smooth() else 1))

    def slices_of(self, own: Intensity, line: Timeline, times: Floats, seen: Ints, seed: int, effort: int) -> Slices:
        """For another intensity, whose peaks lie where these do."""
        return self._weighed_slices(line, times, seen, seed, effort * _POINTS_A_SLICE, own)

    def _smooth(self) -> bool:
        """Whether a grid resolves the intensity. It is then far more accurate than as many sampled points."""
        region, settings = self._domain.region, self._settings
        wide = settings.offset_scale >= region.sides.max() / 16 and self._domain.mark is None
        wide = wide and not (self._domain.covariates and self._domain.covariates.spatial)
        return wide and not settings.sites and max(settings.background_grid) <= 12 and region.polygon is None

    def _slices(self, line: Timeline, times: Floats, seen: Ints, seed: int, most: int) -> Slices:
        """A rule of up to `most` points at each of `times`."""
        return self._weighed_slices(line, times, seen, seed, most, None)

    def _weighed_slices(
        self, line: Timeline, times: Floats, seen: Ints, seed: int, most: int, own: Intensity | None
    ) -> Slices:
        parts = self._parts
        mixture, sources = self._mixture(line), self._sources_of(line)
        nodes = times.shape[1]
        lean = self._settings.harmonics is not None  # Models of format 1 keep their scores to the last digit.
        for rows, size in sized_blocks(sources, times - line.shifts[0], seen, most, lean):
            # Keyed by the size of the history, so that the points depend neither on later events nor on other rows.
            shifts = keyed_shifts(seen[rows, None] * nodes + np.arange(nodes), seed, 3).reshape(-1, 3)
            at, known = times[rows].ravel() - line.shifts[0], np.repeat(seen[rows], nodes)
            draws = draw_places(
                mixture, sources, self._places, self._domain.gap, at, known, shifted_points(size, shifts)
            )
            places, totals = draws.places, draws.totals
            inside = self._domain.region.contains(places) & draws.held
            row, where = np.nonzero(inside)[0], places[inside]
            total, ring_density = self._sum(mixture, sources.pairs(at[row], where, known[row]))
            spots = spots_of(line, at[row] + line.shifts[0], where, known[row])
            density = (MAP_SHARE / self._domain.gap * self._places.density(spots) + ring_density) / totals[row]
            masses = np.full(inside.shape, np.finfo(float).tiny)
            if own is None:
                values = parts.intensity(self._latent_background(spots) + total) * self.detected(spots)
            else:
                values = own(np.column_stack([spots.times, where]), known[row])
            masses[inside] = values / (size * density)
            yield rows, places.reshape(-1, nodes, size, 2), masses.reshape(-1, nodes, size)

    def _sum(self, mixture: Mixture, found: Pairs, positive: bool = False) -> tuple[Tensor, Floats]:
        """The summed influence at points in line time, and the summed rings in the data's units."""
        parts, values = self._parts, mixture.table.values
        backend = sums if serves(values) else compiled
        total, density = backend.sum_pairs(mixture.table, found, mixture.rings.heights / parts.unit, positive)
        return total, density * parts.unit

    def _mixture(self, line: Timeline) -> Mixture:
        kernel, (_, levels, kept) = self._parts.influence, self._indexed(line)

        def build() -> Mixture:
            table = levels.table()
            rings = self._rings.get(kernel.parameters(), lambda: proposal(kernel, table, self._parts.unit))
            return Mixture.of(table, rings)

        return kept.get(kernel.parameters(), build)

    def mark_levels(self, line: Timeline) -> MarkLevels:
        return self._indexed(line)[1]

    def _sources_of(self, line: Timeline) -> Sources:
        return self._indexed(line)[0]

    def _indexed(self, line: Timeline) -> tuple[Sources, MarkLevels, Memo[Mixture]]:
        """The indexes of the two latest time lines are kept: those of the training and the validation data."""
        if line not in self._sources:
            influence, count = self._parts.influence, len(line.times)
            local_density, incompleteness = influence.local_density, self.incompleteness_at_events(line)
            traits = local_density.traits_of(line, incompleteness) if local_density else np.empty((count, 0), np.int64)
            levels = MarkLevels(influence, line)
            built = Sources(line, influence.support, levels.of_events, traits, self._domain.region)
            self._sources = dict([*self._sources.items()][-1:]) | {line: (built, levels, Memo())}
        return self._sources[line]
