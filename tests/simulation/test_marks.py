import numpy as np
import pytest
from scipy import stats

from kstpp.data.domain import MarkSummary
from kstpp.simulation.marks import Empirical, GutenbergRichter, mark_distribution


def fitted(name, marks):
    quantiles = tuple(np.quantile(marks, np.linspace(0, 1, 201)))
    return mark_distribution(MarkSummary(name, marks.mean(), marks.std(), quantiles))


def magnitudes(b):
    return 1.95 + np.random.default_rng(0).exponential(1 / (b * np.log(10)), 30_000)


@pytest.mark.parametrize("b", [0.8, 1.3])
@pytest.mark.parametrize("decimals", [1, 6])
def test_the_b_value_is_recovered_from_exact_and_rounded_magnitudes(b, decimals):
    marks = magnitudes(b).round(decimals)
    law = fitted("mag", marks)
    drawn = law(100_000, np.random.default_rng(1))
    assert law.b == pytest.approx(b, rel=0.04)
    assert drawn.mean() == pytest.approx(marks.mean(), abs=0.015)
    assert marks.min() - 1e-9 <= drawn.min() and drawn.max() <= law.largest == round(marks.max() + 1.5, 1)


def test_missed_small_events_do_not_bend_the_law():
    marks = magnitudes(1.0)
    marks = marks[np.random.default_rng(1).random(len(marks)) < ((marks - 1.95) / 0.6) ** 2]
    law = fitted("Magnitude", marks)
    assert isinstance(law, GutenbergRichter)
    assert law.b == pytest.approx(1.0, abs=0.1)
    assert stats.ks_2samp(law(20_000, np.random.default_rng(2)), marks).statistic < 0.05


def test_other_marks_keep_their_own_distribution():
    marks = np.random.default_rng(0).normal(40, 9, 5000)
    law = fitted("magError", marks)
    assert isinstance(law, Empirical)
    assert stats.ks_2samp(law(5000, np.random.default_rng(1)), marks).pvalue > 0.01


def test_a_constant_magnitude_stays_constant():
    assert (fitted("mag", np.full(9, 3.0))(5, np.random.default_rng(0)) == 3).all()


@pytest.mark.parametrize(("name", "decimals"), [("mag", 1), ("mag", 6), ("depth", 1), ("depth", 6)])
def test_exceedance_is_the_share_of_the_draws(name, decimals):
    rng = np.random.default_rng(1)
    law = fitted(name, magnitudes(1.0).round(decimals)).varied(50, 100, rng)
    drawn = law.draw(np.arange(400_000) % 50, rng)
    for mark in (1.0, 2.0, 2.25, 3.0, 4.0):
        assert law.exceedance(mark).mean() == pytest.approx((drawn >= mark).mean(), rel=0.05)


def test_a_small_catalog_leaves_large_magnitudes_uncertain():
    law, rng = fitted("mag", magnitudes(1.0)), np.random.default_rng(0)
    few, many = (np.log(law.varied(2000, events, rng).exceedance(6.0)).std() for events in (70, 10_000))
    assert few == pytest.approx(4.05 * np.log(10) / 10, rel=0.15) and many == pytest.approx(few / 10, rel=0.15)


def test_a_heap_of_small_magnitudes_does_not_steepen_b():
    rng = np.random.default_rng(0)
    magnitudes = 1.95 + np.append(rng.exponential(1 / np.log(10), 6000), rng.exponential(0.15, 6000))
    assert GutenbergRichter.fit(np.quantile(magnitudes.round(1), np.linspace(0, 1, 201))).b < 1.2


def test_few_events_leave_b_near_one():
    law = GutenbergRichter.fit(np.quantile(3 + np.random.default_rng(0).exponential(0.2, 20), np.linspace(0, 1, 201)))
    assert law.b > 1.6 and law.varied(10, 20, np.random.default_rng(0)).b < 1.3
