import numpy as np
import pandas as pd
import pytest

from kstpp import KstppError, read_events
from kstpp.data.domain import Domain
from kstpp.reading.stages import ReadOptions, read_like, understand

SITES = [(9.0, 45.0), (9.31, 45.12), (9.13, 45.4), (9.9, 45.9)]


@pytest.fixture
def panel():
    """Ten days at four sites. The first two days, the last, and the last site have no case."""
    rows = [(f"2022-05-{day:02}", *site) for day in range(1, 11) for site in SITES]
    cases = np.random.default_rng(0).integers(0, 9, (10, 4))
    cases[[0, 1, 9]], cases[:, 3] = 0, 0
    return pd.DataFrame(rows, columns=["date", "lon", "lat"]).assign(cases=cases.ravel())


def test_a_row_is_so_many_events_and_zero_is_observed(panel):
    events = read_events(panel, count="cases")
    part = events[0]
    assert np.bincount(part.rows, minlength=40).tolist() == panel.cases.tolist()
    assert events.frame.dates(np.array([part.start, part.end])).strftime("%d").tolist() == ["01", "11"]
    assert events.frame.dates(part.times).strftime("%Y-%m-%d").tolist() == panel.date[part.rows].tolist()
    assert (part.recorded[:, 0] == part.times // 1).all() and events.resolution[0] == 1
    np.testing.assert_allclose(events.frame.unproject(part.recorded[:, 1:]), panel.loc[part.rows, ["lon", "lat"]])
    assert len(np.unique(part.points[:, 1])) == len(np.unique(part.times)) == events.count
    assert np.abs(part.points - part.recorded)[:, 1:].max() <= 0.51 * events.resolution[1]
    assert events.region.contains(events.frame.project(np.array(SITES))).all()
    assert f"jittered {events.count} times" in events.notices[1]
    assert understand(panel, ReadOptions(count="cases")).window_rule.endswith("to the last time observed")


def test_counts_equal_the_rows_written_out(panel):
    filled = panel[panel.cases > 0]
    repeated = filled.loc[filled.index.repeat(filled.cases)].drop(columns="cases")
    assert read_events(filled, count="cases").digest() == read_events(repeated.assign(id=range(len(repeated)))).digest()


def test_a_zero_needs_no_place_in_the_region(panel):
    whole, quiet = read_events(panel, count="cases"), panel.cases == 0
    for events in (
        read_events(panel.assign(lon=panel.lon.mask(quiet)), count="cases"),
        read_events(panel.assign(lon=panel.lon.mask(quiet, 0), lat=panel.lat.mask(quiet, 0)), count="cases"),
        read_events(panel[~quiet | (panel.lon == 9.9)], count="cases", region=(8.9, 9.4, 44.9, 45.5)),
    ):
        assert (events.count, events[0].start, events[0].end) == (whole.count, whole[0].start, whole[0].end)


def test_a_likely_count_gets_a_notice_and_other_numbers_none(panel):
    assert "whatever 'cases' says" in read_events(panel).notices[0]
    for name, values in (("count", 1), ("cases_per_100k", panel.cases), ("n", range(40)), ("site", [1, 2, 3, 4] * 10)):
        assert "--count" not in " ".join(read_events(panel.drop(columns="cases").assign(**{name: values})).notices)


@pytest.mark.parametrize(
    ("name", "by_name"), [("NumberOfDogs", True), ("n_dogs", True), ("dengue", False), ("case_number", False)]
)
def test_a_count_shows_by_its_name_or_by_a_row_for_each_place_and_time(name, by_name, panel):
    panel = panel.rename(columns={"cases": name})
    assert f"whatever '{name}' says" in read_events(panel).notices[0]
    assert ("--count" in read_events(panel.assign(lon=9 + panel.index / 99)).notices[0]) == by_name


def test_running_totals_and_unknown_counts_get_a_notice(panel):
    assert "running totals" not in " ".join(read_events(panel, count="cases").notices)
    assert "running totals" in read_events(panel.assign(n=panel.groupby("lon").cases.cumsum()), count="n").notices[1]
    unknown = read_events(panel.assign(cases=panel.cases.mask(panel.index == 5)), count="cases")
    assert "1 row had no usable time, place or count: left out (row 5)." in unknown.notices


@pytest.mark.parametrize(("value", "message"), [(-2, "row 0: cases is -2"), (0.5, "not a count"), (0, "every count")])
def test_what_is_no_count_is_named(value, message, panel):
    with pytest.raises(KstppError, match=message):
        read_events(panel.assign(cases=value), count="cases")


def test_a_remembered_count_gives_way(panel):
    domain, plain = Domain.of(read_events(panel, count="cases")), panel.drop(columns="cases")
    assert read_like(panel, domain, {"count": "cases"}, ReadOptions()).count == panel.cases.sum()
    events = read_like(plain, domain, {"count": "cases"}, ReadOptions())
    assert events.count == 40 and "each row is one event" in events.notices[0]
