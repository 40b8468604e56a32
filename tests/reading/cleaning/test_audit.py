"""Each habit of record-keeping, on a town where nothing triggers anything."""

import numpy as np
import pandas as pd
import pytest

from kstpp import KstppError, read_events
from kstpp.significance import search_influence
from kstpp.simulation.worlds import draw_world


def town(count=500, seed=0):
    rng = np.random.default_rng(seed)
    times = pd.Timestamp("2021-01-01") + pd.to_timedelta(np.sort(rng.uniform(0, 730, count)), "D").round("s")
    places = rng.normal([11.3, 47.2], 0.02, (count, 2)).round(6)
    return pd.DataFrame({"time": times, "lon": places[:, 0], "lat": places[:, 1]})


def quakes(count=500, seed=0):
    return town(count, seed).assign(mag=(2 + np.random.default_rng(seed).exponential(0.43, count)).round(1))


def said(events):
    return " ".join(events.notices)


@pytest.mark.parametrize("kind", ["flat", "addresses+repeat30", "aftershocks60", "trend+rounded+excite30"])
def test_clean_records_lose_no_row(kind):
    table = draw_world(kind, 1500, 3).table
    assert read_events(table).count == len(table)


@pytest.mark.parametrize("whole_days", [False, True])
def test_the_rows_of_one_incident_count_once(whole_days):
    table = town().assign(incident_no=range(500))
    table["time"] = table.time.dt.floor("D") if whole_days else table.time
    rows = pd.concat([table, table[::4]]).assign(age=range(625))
    events = read_events(rows)
    assert (events.count, read_events(rows, keep="all").count) == (500, 625)
    assert "125 rows had the time and place of another row, and its 'incident_no'" in said(events)
    assert read_events(rows.drop(columns="incident_no")).count == 500
    assert not search_influence(read_events(rows, keep="all"), 0).excitation.found


def test_the_last_row_of_an_id_wins():
    table = quakes().assign(key=range(500))
    events = read_events(pd.concat([table, table[:1].assign(mag=4.4, lon=11.31)]), id="key", mark="mag")
    assert (events.count, events[0].marks[0]) == (500, 4.4)


def test_a_second_agencys_copies_are_no_excitation():
    table = quakes().assign(net="a")
    copies = table[::5].assign(net="b", time=lambda t: t.time + pd.Timedelta("1s"), lon=lambda t: t.lon + 0.002)
    events = read_events(pd.concat([table, copies]))
    assert events.count == 500 and "the same incident or its echo" in said(events)


@pytest.mark.parametrize("place", [(-1, -1), (99.9, 9.9)])
def test_a_placeholder_is_no_place_however_many_rows_have_it(place):
    table = town()
    table.loc[::40, ["lon", "lat"]] = place
    events = read_events(table)
    assert events.count == 487 and events.region.area < 500


def test_mistyped_years_and_coded_magnitudes():
    table = quakes().assign(time=lambda t: t.time.astype(str))
    table.loc[:4, "time"] = table.time[:5].str.replace("2021", "0021")
    table.loc[100:120, "mag"] = -9.9
    events = read_events(table, mark="mag")
    assert events.count == 495 and events.exposure < 730 and events[0].marks.min() == 2


def test_a_default_address_is_no_hot_spot():
    table = town()
    table.loc[::25, ["lon", "lat"]] = 11.3, 47.2
    events = read_events(table)
    assert "(11.3, 47.2)" in said(events)
    assert len(np.unique(events[0].as_recorded[:, 1:], axis=0)) == events.count


def test_a_heap_on_the_first_of_the_month_is_spread_over_it():
    table = town(1000).assign(time=lambda t: t.time.dt.floor("D"))
    table.loc[::4, "time"] = table.time[::4].dt.to_period("M").dt.start_time
    events = read_events(table)
    assert (events.frame.dates(events[0].times).day == 1).mean() < 0.06


def test_centres_of_districts_get_a_warning():
    table, rng = town(2000), np.random.default_rng(1)
    centres = town(30, 5)[["lon", "lat"]].to_numpy()
    assert "centres of districts" not in said(read_events(table))
    table.loc[:999, ["lon", "lat"]] = (rng.choice(centres, 1000) + rng.normal(0, 5e-5, (1000, 2))).round(7)
    assert "From about 2021-01-01 to 202" in said(read_events(table))


def test_rows_with_no_place_count_in_time():
    table = town()
    table.loc[440:, ["lon", "lat"]] = np.nan
    events = read_events(table)
    assert events.count == 500 and events.exposure > 720


def test_cut_out_holidays_are_gaps_and_weekends_are_not():
    table = town(15_000)
    holidays = (table.time.dt.month == 7) & table.time.dt.day.isin([3, 4])
    assert "No event was recorded from 202" in said(read_events(table[~holidays]))
    assert "No event was recorded" not in said(read_events(table[table.time.dt.day_of_week < 5]))


def test_observed_states_the_period():
    events = read_events(town(), observed="2020-07-01,2021-12-31")
    assert events.exposure == 549 and events.count == (town().time.dt.year == 2021).sum()
    with pytest.raises(KstppError, match="ends before it starts"):
        read_events(town(), observed="2022-01-01,2021-01-01")


def test_a_time_lies_anywhere_between_from_and_to():
    table = town().rename(columns={"time": "occurred_from"})
    table["occurred_from"] = table.occurred_from.dt.floor("D") + pd.Timedelta("8h")
    table["occurred_to"] = table.occurred_from + pd.Timedelta("10h")
    events = read_events(table)
    hours = events[0].times[:-1] % 1 * 24
    assert hours.min() >= 8 and hours.max() <= 18 and hours.mean() == pytest.approx(13, abs=0.5)


def test_blasts_are_left_out_unless_kept():
    table = quakes().assign(type=np.resize(["earthquake"] * 3 + ["quarry blast", "not existing"], 500))
    counts = [read_events(table, keep=keep).count for keep in (None, "all", "type=quarry blast")]
    assert counts == [300, 500, 100]
    with pytest.raises(KstppError, match="no row has"):
        read_events(table, keep="type=quake")


def test_a_change_of_completeness_is_no_rise():
    table = quakes(3000).assign(mc=lambda t: np.where(t.time.dt.year == 2021, 2.6, 2.0))
    events = read_events(table[table.mag >= table.mc], mark="mag")
    early, late = np.histogram(events[0].times, 2)[0]
    assert 0.8 < late / early < 1.25 and "completeness changes from 2.6 to 2" in said(events)
    assert read_events(quakes(), min_magnitude=3).count == (quakes().mag >= 3).sum()
