"""The likelihood and the spatial rules of a kernel that only excites, and whose influences add up.

The integral is then the background's plus each event's own. A node needs no sum over earlier events, only the pair that
drew it. So nodes are cheap enough to make the integral's noise negligible, and a burst costs no more than a calm.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from kstpp.arrays import Bools, Floats, Ints, blocks, expand_ranges
from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.data.magnitudes import is_magnitude
from kstpp.gp.memo import Memo
from kstpp.integration.gauss import logarithmic_rule
from kstpp.integration.sampled import keyed_shifts, locate, shifted_points
from kstpp.models.contract.intensity import Slices
from kstpp.models.contract.kernel import Masses
from kstpp.models.contract.model import to_numpy
from kstpp.models.kstpp.background.lattice import as_tensor
from kstpp.models.kstpp.background.term import Spots, spots_of
from kstpp.models.kstpp.filters import aftershocks
from kstpp.models.kstpp.pairs import parents
from kstpp.models.kstpp.pairs.table import Pairs, Table
from kstpp.models.kstpp.parts import WarpedParts
from kstpp.models.kstpp.quadrature.mixture import MAP_SHARE, Mixture, draw_places
from kstpp.models.kstpp.quadrature.sampled import Sampled
from kstpp.models.kstpp.spec import Spec
from kstpp.models.kstpp.timeline import Timeline, Windows
from kstpp.models.kstpp.torch_backend import parents as parents_in_torch
from kstpp.models.kstpp.torch_backend import serves
from kstpp.models.kstpp.triggering.local_density import LocalDensity, pair_factors

_POINTS_A_BLOCK = 1 << 16
_CANDIDATES_A_LINK, _SPARED = 4, 0.3
_WAIT_NODES, _WAIT_POINTS = 6, 16


@dataclass(frozen=True)
class Links:
    """Weighted pairs of a source and a point."""

    lags: Tensor
    """(P, 3), in units of the kernel's scales."""
    levels: Tensor
    entries: Tensor
    """In the table of the local density."""
    weights: Tensor

    def values(self, table: Table, local_density: LocalDensity | None) -> Tensor:
        strength, shrink = (part.index_select(0, self.levels) for part in (table.strength, table.shrink))
        weights = self.weights * strength * (local_density.factors(self.entries) if local_density else 1)
        return weights * table.interpolate(self.lags[:, 0], self.lags[:, 1:] * shrink[:, None])


class Additive(Sampled):
    def __init__(self, parts: WarpedParts, settings: Spec, domain: Domain) -> None:
        super().__init__(parts, settings, domain)
        self._incompletenesses: dict[Timeline, tuple[Floats, Floats]] = {}
        self._strengths: Memo[dict[Timeline, Floats]] = Memo()

    @property
    def local_density(self) -> LocalDensity | None:
        return self._parts.influence.local_density

    def prime(self, train: Events) -> None:
        super().prime(train)
        if self.local_density:
            self.local_density.prime(Timeline(train.sequences, self._settings.max_lag))

    def follow_map(self) -> None:
        self._places.follow_map()

    def event_spots(self, windows: Windows) -> Spots:
        """The scored events."""
        home, events = windows.events()
        return self._spots(windows, home, windows.line.times[events], windows.line.locations[events])

    def parent_links(self, spots: Spots, count: int, rng: np.random.Generator) -> tuple[Ints, Links]:
        """Up to `count` links to each spot, whose values add up to its summed influence; and the spot of each."""
        assert spots.line is not None
        mixture, pairs, uniforms = self._mixture(spots.line), self._pairs(spots), rng.random(len(spots))
        totals, _, chosen = self._sum_and_draw(mixture.table, pairs, mixture.rings.heights, count, uniforms)
        owners, drawn, shares = parents.distinct(chosen)
        lags = np.column_stack(
            [
                pairs.times[owners] - pairs.source_times[drawn],
                (pairs.places[:, owners] - pairs.source_places[:, drawn]).T,
            ]
        )
        weights = (totals * self.snapped(spots))[owners] * shares
        links = self._links(lags, pairs.source_levels[drawn], pairs.source_traits[drawn], weights)
        values = replace(links, weights=torch.ones_like(links.weights)).values(mixture.table, self.local_density)
        return owners, replace(links, weights=links.weights / values.clamp_min(1e-20))

    def offspring_links(self, windows: Windows, count: int, rng: np.random.Generator) -> Links:
        """About `count` links whose values add up to the integral of all influence. A sequence must be one window.

        The rings know nothing of the local density. So more are drawn, and the slight ones thinned out.
        """
        parts, table = [], self.mark_levels(windows.line).table()
        for _ in range(_CANDIDATES_A_LINK):
            links = self._offspring(windows, count, rng)[1]
            values = to_numpy(links.values(table, self.local_density))
            # Some stay where the kernel is slight for now, or a fit would raise it there at no cost.
            wanted = values / max(values.mean(), 1e-300) + _SPARED
            chances = (wanted / _CANDIDATES_A_LINK).clip(1e-9, 1)
            kept = np.flatnonzero(np.diff(np.floor(np.cumsum(np.append(rng.random(), chances)))))
            weights = links.weights[kept] / torch.as_tensor(_CANDIDATES_A_LINK * chances[kept]).to(links.weights)
            parts.append((links.lags[kept], links.levels[kept], links.entries[:, kept], weights))
        return Links(
            *(torch.cat(each, dim=dim) for each, dim in zip(zip(*parts, strict=True), (0, 0, 1, 0), strict=True))
        )

    def _offspring(self, windows: Windows, count: int, rng: np.random.Generator) -> tuple[Spots, Links]:
        line, mixture, support = windows.line, self._mixture(windows.line), self._parts.influence.support
        home, source = expand_ranges(windows.origin, windows.stop)
        levels, rings = self._sources_of(line).levels[source], mixture.rings
        low, high = (
            rings.mass_until(np.minimum(edge[home] - line.times[source], support.max_lag))
            for edge in (windows.start, windows.end)
        )
        boosts = self._boosts(line)[source]
        edges = np.append(0, np.cumsum((high - low) * mixture.productivity[levels] * boosts))
        # Each source has a run of the first coordinate, so its lags are evenly spread too.
        uniforms = shifted_points(count, rng.random(3))
        uniforms = uniforms[np.argsort(uniforms[:, 0])]
        chosen, within = locate(edges, uniforms[:, 0] * edges[-1])
        cells, waits = rings.lags_at(low[chosen] + within * (high - low)[chosen])
        offsets, heights = rings.draw_offsets(cells, uniforms[:, 1:])
        levels, parent = levels[chosen], source[chosen]
        lags = np.column_stack([waits, offsets * mixture.stretch[levels, None]])
        spots = self._spots(windows, home[chosen], line.times[parent] + waits, line.locations[parent] + lags[:, 1:])
        kept = np.flatnonzero(self._domain.region.contains(spots.places) & support.holds(lags))
        density = count / max(edges[-1], 1e-300) * heights * to_numpy(mixture.table.strength)[levels] * boosts[chosen]
        weights = self._parts.unit * self.detected(spots[kept]) * self.snapped(spots[kept]) / density[kept]
        traits = self._sources_of(line).traits[parent[kept]]
        return spots[kept], self._links(lags[kept] / self._scales(), levels[kept], traits, weights)

    def integral(self, line: Timeline, samples: float, rng: np.random.Generator) -> Masses:
        """A node needs no sum over earlier events, so the kernel gets several times as many."""
        windows, table = line.windows(len(line.times) + 1), self.mark_levels(line).table()
        count = int(samples * max(line.sequences[0].count, 1)) + 1
        spots, weights = self.background_nodes(windows, count, rng)
        parts = [(spots, weights * self._background(spots))]
        for _ in range(_CANDIDATES_A_LINK if len(line.times) and self._parts.influence.acts else 0):
            spots, links = self._offspring(windows, count, rng)
            assert spots.known is not None
            values = to_numpy(links.values(table, self.local_density)) * self.strengths(line, spots.known[:, 1])
            parts.append((spots, values / _CANDIDATES_A_LINK))
        points = [np.column_stack([spots.times, spots.places]) for spots, _ in parts]
        return np.concatenate(points), np.concatenate([masses for _, masses in parts])

    def background_nodes(self, windows: Windows, count: int, rng: np.random.Generator) -> tuple[Spots, Floats]:
        """A rule for the integral of the background, in the model's unit."""
        line, edges = windows.line, np.append(0, np.cumsum(windows.end - windows.start))
        uniforms = shifted_points(count, rng.random(3))
        home, within = locate(edges, uniforms[:, 0] * edges[-1])
        times = windows.start[home] + within * np.diff(edges)[home]
        places = self._places.draw(line, np.column_stack([windows.origin[home], line.before(times)]), uniforms[:, 1:])
        spots = self._spots(windows, home, times, places)[np.flatnonzero(self._domain.region.contains(places))]
        return spots, self._parts.unit * self.detected(spots) * edges[-1] / count / self._places.density(spots)

    def influence_at(self, spots: Spots) -> Tensor:
        assert spots.line is not None
        total = self._sum(self._mixture(spots.line), self._pairs(spots))[0]
        return total * as_tensor(self.snapped(spots), total)

    def _pairs(self, spots: Spots) -> Pairs:
        line, known = spots.line, spots.known
        assert line is not None and known is not None
        shifts = line.shifts[np.searchsorted(line.firsts, known[:, 0], side="right") - 1]
        return self._sources_of(line).pairs(spots.times - shifts, spots.places, known[:, 1])

    def severity(self, line: Timeline, seen: Ints) -> Floats:
        return found[0][seen] if (found := self._incompleteness(line)) else super().severity(line, seen)

    def incompleteness_at_events(self, line: Timeline) -> Floats | None:
        return found[1] if (found := self._incompleteness(line)) else None

    def _incompleteness(self, line: Timeline) -> tuple[Floats, Floats] | None:
        if self._detection is None or self._domain.mark is None or line.marks is None:
            return None
        if line not in self._incompletenesses:
            found = aftershocks.follow_incompleteness(self._detection, self._domain.mark, line, self._settings.filters)
            self._incompletenesses = dict([*self._incompletenesses.items()][-1:]) | {line: found}
        return self._incompletenesses[line]

    @torch.no_grad()
    def strengths(self, line: Timeline, seen: Ints) -> Floats:
        """Like the slow background, the strength follows the events from the end of the training period."""
        period, mark, (sequence,) = self._followed_from(), self._domain.mark, line.sequences
        if period is None or mark is None or not is_magnitude(mark) or line.marks is None or not self.local_density:
            return super().strengths(line, seen)
        first = int(np.searchsorted(sequence.times, period[1], side="right"))
        if seen.max(initial=0) <= first:
            return super().strengths(line, seen)
        latest = self._strengths.get(self._parts.parameters(), dict)
        if line not in latest:
            latest.clear()
            since, large = max(period[1], sequence.origin), line.marks[first:] > mark.quantiles[-2]
            latest[line] = np.append(np.ones(first), aftershocks.strengths(*self._outcomes(line, first, since), large))
        return latest[line][seen]

    def _outcomes(self, line: Timeline, first: int, since: float) -> tuple[Floats, Floats]:
        """From event `first` on: the influence's share of the intensity, and its integral over the wait before."""
        (sequence,), seen = line.sequences, np.arange(first, len(line.times))
        times = sequence.times[first:]
        spots = spots_of(line, times, sequence.locations[first:], sequence.seen_before(times))
        influence, starts = to_numpy(self.influence_at(spots)), np.append(since, times[:-1])
        shares = line.inside[first:] * influence / np.maximum(influence + self._background(spots), 1e-300)
        lags, weights = logarithmic_rule(0 * times, times - starts, self._scales()[0], _WAIT_NODES)
        parts = self._parted_slices(line, starts[:, None] + lags, seen, 0, _WAIT_POINTS)
        rates = np.concatenate([(masses * on_ring).sum(axis=2) for _, _, masses, on_ring in parts])
        return shares, np.vecdot(rates, weights)

    def _background(self, spots: Spots) -> Floats:
        return np.exp(to_numpy(self._parts.background.log_value(spots, self._parts.link)) + self.followed(spots))

    def _slices(self, line: Timeline, times: Floats, seen: Ints, seed: int, most: int) -> Slices:
        strengths = self.strengths(line, seen)
        for rows, places, masses, on_ring in self._parted_slices(line, times, seen, seed, most):
            yield rows, places, masses * np.where(on_ring, strengths[rows, None, None], 1)

    def _parted_slices(
        self, line: Timeline, times: Floats, seen: Ints, seed: int, most: int
    ) -> Iterator[tuple[slice, Floats, Floats, Bools]]:
        """At strength one, and with which nodes are the influence's."""
        parts, mixture, sources, nodes = self._parts, self._mixture(line), self._sources_of(line), times.shape[1]
        boosts = self._boosts(line)
        for rows in blocks(len(times), max(_POINTS_A_BLOCK // (nodes * most), 1)):
            shifts = keyed_shifts(seen[rows, None] * nodes + np.arange(nodes), seed, 3).reshape(-1, 3)
            at, known = times[rows].ravel(), np.repeat(seen[rows], nodes)
            draws = draw_places(
                mixture,
                sources,
                self._places,
                self._domain.gap,
                at - line.shifts[0],
                known,
                shifted_points(most, shifts),
                boosts,
            )
            inside, ratios = self._domain.region.contains(draws.places) & draws.held, np.zeros(draws.held.shape)
            levels = sources.levels[draws.sources]
            weights = parts.unit / (draws.heights * to_numpy(mixture.table.strength)[levels] * boosts[draws.sources])
            links = self._links(draws.lags / self._scales(), levels, sources.traits[draws.sources], weights)
            ratios[draws.on_ring] = to_numpy(links.values(mixture.table, self.local_density)).clip(0)
            if self._snapping is not None:
                row = np.nonzero(draws.on_ring)[0]
                ratios[draws.on_ring] *= self.snapped(spots_of(line, at[row], draws.places[draws.on_ring], known[row]))
            if (on_map := inside & ~draws.on_ring).any():
                row = np.nonzero(on_map)[0]
                spots = spots_of(line, at[row], draws.places[on_map], known[row])
                ratios[on_map] = (
                    parts.unit * self._background(spots) * self._domain.gap / (MAP_SHARE * self._places.density(spots))
                )
            factors = draws.totals / most * self.detected(spots_of(line, at, draws.places[:, 0], known))
            masses = np.maximum(inside * ratios * factors[:, None], np.finfo(float).tiny)
            shape = -1, nodes, most
            yield rows, draws.places.reshape(*shape, 2), masses.reshape(shape), draws.on_ring.reshape(shape)

    def _sum(self, mixture: Mixture, found: Pairs, positive: bool = False) -> tuple[Tensor, Floats]:
        """With a local density it has no gradient. `Links` have one."""
        if self.local_density is None:
            return super()._sum(mixture, found, positive)
        unit = self._parts.unit
        total, density, _ = self._sum_and_draw(mixture.table, found, mixture.rings.heights / unit)
        return torch.as_tensor(total).to(mixture.table.values), density * unit

    def _sum_and_draw(
        self, table: Table, pairs: Pairs, rings: Floats, count: int = 0, uniforms: Floats | None = None
    ) -> tuple[Floats, Floats, Ints]:
        backend = parents_in_torch if serves(table.values) else parents
        return backend.sum_and_draw(
            table, pair_factors(self.local_density, table.values), pairs, rings, count, uniforms
        )

    def _boosts(self, line: Timeline) -> Floats:
        """How many events each of the line stands for."""
        traits = self._sources_of(line).traits
        return self.local_density.weights(traits) if self.local_density else np.ones(len(traits))

    def _spots(self, windows: Windows, home: Ints, times: Floats, places: Floats) -> Spots:
        known = np.column_stack([windows.origin[home], windows.line.before(times)])
        return Spots(times + windows.shift[home], places, windows.line, known)

    def _scales(self) -> Floats:
        support = self._parts.influence.support
        return np.array([support.lag_scale, support.offset_scale, support.offset_scale])

    def _links(self, lags: Floats, levels: Ints, traits: Ints, weights: Floats) -> Links:
        like = self._parts.link.whitened
        indices = torch.as_tensor(levels.astype(np.int64), device=like.device)
        return Links(
            torch.as_tensor(lags).to(like),
            indices,
            self.local_density.entries(traits, lags) if self.local_density else indices.new_zeros(0, len(lags)),
            torch.as_tensor(weights).to(like),
        )
