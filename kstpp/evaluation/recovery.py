"""How closely a fit recovers a known process, and how sparse its kernel is where no truth is known."""

from collections.abc import Sequence

import numpy as np

from kstpp.arrays import Floats, blocks
from kstpp.data.events import Events, EventSequence
from kstpp.data.region import Region
from kstpp.errors import KstppError
from kstpp.evaluation.fields import FactoredField, Field, field_of, grid_locations, influence_table
from kstpp.integration.gauss import region_rule
from kstpp.models.contract.intensity import IntensityModel
from kstpp.models.contract.kernel import KernelModel
from kstpp.models.contract.model import Model
from kstpp.models.contract.rate import RateModel

CORRELATION_LAGS = (0.0, 0.26, 0.52, 1.77)
SPARSITY_LAGS = (0.0, 0.26, 0.52, 10.35)
SPARSITY_THRESHOLD = 0.05
OFFSETS_A_SIDE = 33
SAMPLED_TIMES = 8
"""A model without a kernel pays a network pass for each point, so its full error uses this many times a sequence."""
_ERROR_KEYS = (
    "marginal_error",
    "marginal_error_deviation",
    "marginal_error_noise",
    "full_error",
    "full_error_deviation",
)
_CELLS_A_SIDE = 16
_ORDER, _CHECK_ORDER = 24, 41
_TIMES_A_BLOCK = 4096


def recovery_scores(model: Model, truth: KernelModel, events: Events) -> dict[str, float | None]:
    """Relative L2 errors of the intensity, as mean and deviation over sequences, and correlations of the kernel.

    `marginal_error_noise` is the relative L2 change in the compared difference under a finer spatial rule.
    """
    return recovery_of_each([model], truth, events)[0][0]


def recovery_of_each(
    models: Sequence[Model], truth: KernelModel, events: Events
) -> list[tuple[dict[str, float | None], dict[str, Floats]]]:
    """`recovery_scores` of models that share a domain, and their errors by sequence. The truth is evaluated once."""
    sequences = [sequence for sequence in models[0].domain.align(events) if sequence.count]
    if not sequences:
        raise KstppError("There are no events at which to compare the intensities. Give a test split with events.")
    span = max(sequence.end - sequence.origin for sequence in sequences)
    true = Intensities(truth, span)
    fits = {index: Intensities(model, span) for index, model in enumerate(models) if isinstance(model, RateModel)}
    errors = [_errors(list(fits.values()), true, sequence) for sequence in sequences] if fits else []
    results: list[dict[str, float | None]] = [dict.fromkeys(_ERROR_KEYS) for _ in models]
    by_sequence: list[dict[str, Floats]] = [{} for _ in models]
    for (index, fit), rows in zip(fits.items(), zip(*errors, strict=True), strict=True):
        for key, column in zip(("marginal_error", "full_error"), np.transpose(rows), strict=False):
            results[index] |= {key: float(column.mean()), f"{key}_deviation": float(column.std())}
            by_sequence[index][key] = column
        results[index]["marginal_error_noise"] = _noise(fit, true, sequences[0])
    for model, scores in zip(models, results, strict=True):
        scores |= {
            lag_key("kernel_correlation", lag): kernel_correlation(model, truth, lag) for lag in CORRELATION_LAGS
        }
    return list(zip(results, by_sequence, strict=True))


def sparsity_scores(model: Model) -> dict[str, float | None]:
    """The shares of the offset grid where the influence is within the paper's threshold, and below it at lag 0.

    On Earthquake the paper's link is in effect exp, so its threshold is one on the change in the log intensity.
    """
    keys = [*(lag_key("sparsity", lag) for lag in SPARSITY_LAGS), "inhibition_0"]
    if not isinstance(model, KernelModel):
        return dict.fromkeys(keys)
    table = influence_table(model, np.array(SPARSITY_LAGS), offset_grid(model.domain.region))
    usual = np.full_like(table, model.domain.mean_intensity)
    factors, least = model.link(usual, table) / usual, np.exp(SPARSITY_THRESHOLD)
    shares = np.vstack([(1 / least < factors) & (factors < least), factors[0] <= 1 / least]).mean(axis=1)
    return dict(zip(keys, shares.tolist(), strict=True))


def kernel_correlation(model: Model, truth: KernelModel, lag: float) -> float | None:
    """Pearson's correlation over the offset grid; None if either kernel is flat there."""
    if not isinstance(model, KernelModel):
        return None
    offsets = offset_grid(truth.domain.region)
    slices = np.concatenate([influence_table(each, np.array([lag]), offsets) for each in (model, truth)])
    slices /= truth.domain.mean_intensity
    return float(np.corrcoef(slices)[0, 1]) if slices.std(axis=1).min() > 1e-7 else None


def lag_key(name: str, lag: float) -> str:
    """No dot, which DVC would read as nesting."""
    return f"{name}_{lag:g}".replace(".", "_")


def offset_grid(region: Region) -> Floats:
    """An even grid of the offsets from the centre of the region's rectangle to the rest of it."""
    steps = np.linspace(-0.5, 0.5, OFFSETS_A_SIDE)
    return grid_locations(steps, steps) * region.sides


def cell_centres(region: Region, cells: int) -> Floats:
    steps = (np.arange(cells) + 0.5) / cells
    return region.corner + grid_locations(steps, steps) * region.sides


def comparison_times(sequence: EventSequence) -> Floats:
    """Each scored event, and three evenly spaced times between each and the next."""
    times = sequence.times[sequence.first :]
    return np.append(times[:-1, None] + np.diff(times)[:, None] * np.arange(4) / 4, times[-1])


class Intensities:
    """The marginal and the full intensity of one model, each by the cheapest accurate route."""

    def __init__(self, model: RateModel, span: float) -> None:
        self.model = model
        self.field: Field | None = field_of(model, span) if isinstance(model, IntensityModel) else None
        self.cheap = isinstance(self.field, FactoredField)

    def marginal(self, sequence: EventSequence, times: Floats, order: int = _ORDER) -> Floats:
        if not (isinstance(self.field, FactoredField) and self.field.rank):
            return self.model.rate(sequence, times)
        rule = region_rule(self.model.domain.region, order, order)
        parts = blocks(len(times), _TIMES_A_BLOCK)
        return np.concatenate([self.field(sequence, times[part], rule.locations) @ rule.weights for part in parts])


def _errors(fits: list[Intensities], truth: Intensities, sequence: EventSequence) -> list[list[float]]:
    """For each fit, the marginal error of one sequence and, for a model of space, the full error."""
    assert truth.field is not None
    times, region = comparison_times(sequence), truth.model.domain.region
    centres = cell_centres(region, _CELLS_A_SIDE)
    centres = centres[region.contains(centres)]
    sampled = np.unique(((np.arange(SAMPLED_TIMES) + 0.5) / SAMPLED_TIMES * len(times)).astype(int))
    rates, values = truth.marginal(sequence, times), truth.field(sequence, times, centres)
    errors = [[_relative(fit.marginal(sequence, times), rates)] for fit in fits]
    for fit, row in zip(fits, errors, strict=True):
        if fit.field is not None:
            rows = slice(None) if fit.cheap else sampled
            row.append(_relative(fit.field(sequence, times[rows], centres), values[rows]))
    return errors


def _relative(values: Floats, truth: Floats) -> float:
    return float(np.linalg.norm(values - truth) / np.linalg.norm(truth))


def _noise(ours: Intensities, truth: Intensities, sequence: EventSequence) -> float:
    times = comparison_times(sequence)[:_TIMES_A_BLOCK]
    rates = truth.marginal(sequence, times)
    change = truth.marginal(sequence, times, _CHECK_ORDER) - rates
    if ours.cheap:
        change -= ours.marginal(sequence, times, _CHECK_ORDER) - ours.marginal(sequence, times)
    return float(np.linalg.norm(change) / np.linalg.norm(rates))
