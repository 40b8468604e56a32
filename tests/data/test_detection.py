import numpy as np
import pytest
from scipy import stats

from kstpp.data.detection import Detection, calm_marks, fit_detection, recorded_ranks, recorded_share
from kstpp.data.domain import Domain
from kstpp.data.events import Events, EventSequence
from kstpp.data.region import Region

LAW = Detection(4.3, 0.01, 2.3, 1.2, 1e-4)


def plain_incompleteness(law, times, events, magnitudes):
    lags = times[:, None] - events
    each = np.exp(law.growth * (magnitudes - law.least)) * ((np.abs(lags) + law.delay) / law.duration) ** -law.fading
    return ((each - 0.02).clip(0) * (lags > 0) * (magnitudes > law.least)).sum(axis=1)


def catalog(seed, keep):
    """Six sequences on a steady background, with a b of 1. `keep(incompleteness, u)` is the chance of a record."""
    rng, mains, sizes = np.random.default_rng(seed), 100.0 * np.arange(1, 7), np.linspace(5, 6.5, 6)
    later = [main + 10 ** rng.uniform(-4, 1.5, 1500) for main in mains]
    times = np.concatenate([rng.uniform(0, 700, 3000), *later])
    times, marks = np.append(times, mains), np.append(2 - np.log10(rng.random(len(times))), sizes)
    large = marks > LAW.least
    kept = rng.random(len(times)) < keep(
        plain_incompleteness(LAW, times, times[large], marks[large]), 10 ** (2 - marks)
    )
    times, marks = times[kept], marks[kept]
    order = np.argsort(times)
    points = np.column_stack([times[order], rng.random((len(times), 2))])
    return Events((EventSequence(points, 0.0, 700.0, marks[order].round(2)),), Region(0, 1, 0, 1), mark="mag")


def test_the_incompleteness_is_the_sum_over_the_large_events_that_a_point_knows():
    rng = np.random.default_rng(0)
    events, magnitudes, times = np.sort(rng.uniform(0, 5, 40)), rng.uniform(3, 6, 40), rng.uniform(0, 9, 300)
    np.testing.assert_allclose(
        LAW.incompleteness(times, events, magnitudes), plain_incompleteness(LAW, times, events, magnitudes)
    )
    some = LAW.incompleteness(times, events, magnitudes, np.tile([10, 25], (300, 1)))
    np.testing.assert_allclose(some, plain_incompleteness(LAW, times, events[10:25], magnitudes[10:25]))


@pytest.mark.parametrize("incompleteness", [0.0, 0.5, 300.0])
def test_the_closed_forms_are_those_of_sifting_events_one_by_one(incompleteness):
    rng = np.random.default_rng(0)
    ranks = rng.random(200_000)
    kept = ranks[rng.random(len(ranks)) < 1 / (1 + incompleteness * ranks)]
    assert recorded_share(np.array([incompleteness]))[0] == pytest.approx(len(kept) / len(ranks), rel=0.04)
    assert stats.ks_2samp(kept, recorded_ranks(np.full(5000, incompleteness), rng.random(5000))).pvalue > 0.01


def test_the_share_that_is_missed_is_learnt_from_the_magnitudes():
    events = catalog(0, lambda incompleteness, ranks: 1 / (1 + incompleteness * ranks))
    domain, lags, main = Domain.of(events), np.array([0.01, 0.1, 1.0]), (np.zeros(1), np.array([6.0]))
    found = fit_detection(events, domain)
    np.testing.assert_allclose(*(recorded_share(law.incompleteness(lags, *main)) for law in (found, LAW)), rtol=0.25)
    usual = 2 + np.log10(2)
    assert calm_marks(events, domain.mark, found).median == pytest.approx(usual, abs=0.015)
    assert domain.mark.median > usual + 0.02


@pytest.mark.parametrize(
    "keep",
    [lambda incompleteness, _: 1.0, lambda incompleteness, _: recorded_share(incompleteness)],
    ids=["complete", "inhibited"],
)
def test_fewer_events_of_the_usual_sizes_are_no_gap_in_detection(keep):
    for seed in range(3):
        events = catalog(seed, keep)
        assert fit_detection(events, Domain.of(events)) is None
