from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from kstpp import KstppError, fit, read_events, score
from kstpp.data.splits import split_at

START = pd.Timestamp("2021-03-01")


def incidents(count=1500, days=60):
    rng = np.random.default_rng(1)
    times = START + pd.to_timedelta(np.sort(rng.uniform(0, days, count)), "D")
    return pd.DataFrame(
        {
            "id": range(count),
            "time": times,
            "lon": rng.uniform(-87.8, -87.6, count),
            "lat": rng.uniform(41.8, 42, count),
        }
    )


def is_uniform(values):
    return stats.kstest(values, "uniform").pvalue > 0.001


def test_every_row_is_an_event_or_is_counted(quakes, assert_holds, caplog):
    row = quakes.iloc[[0]]
    dirt = [
        row,
        row.assign(latitude=np.nan),
        row.assign(time=pd.NaT),
        row.assign(latitude=-999.0),
        row.assign(latitude=0.0, longitude=0.0),
        row.assign(latitude=5.0),
        row.assign(time=pd.Timestamp("1900-01-01"), latitude=33.5),
    ]
    events = read_events(pd.concat([quakes, *dirt]))
    assert_holds(events, quakes)
    expected = ["3 rows had no usable", "1 row duplicated", "1 row had the placeholder", "geocoding", "far in time"]
    assert [part in notice for part, notice in zip(expected, events.notices, strict=True)] == [True] * 5
    assert caplog.messages == list(events.notices)
    assert read_events(pd.concat([quakes, *dirt[-2:]]), 50_000, (-118, -115, 0, 35)).count == 42


def test_the_origin_is_a_place_when_events_surround_it():
    grid = pd.DataFrame([(x, y) for x in range(-3, 4) for y in range(-3, 4)], columns=["x", "y"])
    assert read_events(grid.assign(t=range(49))).count == 49


def test_rows_that_look_alike_by_rounding_are_kept_unless_an_id_repeats():
    coarse = incidents().assign(time=lambda t: t.time.dt.floor("D")).round({"lon": 1, "lat": 1})
    assert read_events(coarse.drop(columns="id")).count == 1500
    assert read_events(pd.concat([coarse, coarse[:7]])).count == 1500


def test_dates_without_clock_times_fill_their_days():
    table = incidents().assign(time=lambda t: t.time.dt.strftime("%Y-%m-%d"))
    events = read_events(table)
    sequence = events[0]
    assert is_uniform(sequence.times % 1)
    assert (events.frame.dates(sequence.times).strftime("%Y-%m-%d") == table.time.to_numpy()[sequence.rows]).all()
    assert (sequence.end - sequence.start, events.resolution[0]) == (60, 1)
    assert "jittered 1,500 times" in events.notices[0]
    assert read_events(table.sample(frac=1, random_state=0)).digest() == events.digest()
    assert read_events(table, seed=1).digest() != events.digest()


def test_months_are_filled_to_their_own_length():
    events = read_events(incidents(days=122).assign(time=lambda t: t.time.dt.strftime("%Y-%m")))
    assert events[0].end - events[0].start == 122
    assert is_uniform((events[0].times - events[0].start) / 122)


def test_times_heaped_on_the_hour_are_spread_over_it():
    table = incidents(days=20)
    table["time"] = table.time.dt.floor("h").where(table.id % 2 == 0, table.time.dt.floor("min"))
    assert not is_uniform(table.time.dt.minute / 60)
    assert is_uniform(read_events(table)[0].times * 24 % 1)


def test_a_rare_tie_moves_only_the_tied_events():
    table = incidents(400).assign(time=lambda t: t.time.dt.floor("s"))
    clean = read_events(table)[0]
    table.loc[1, "time"] = table.time[0]
    tied = read_events(table)[0]
    np.testing.assert_array_equal(tied.points[2:], clean.points[2:])
    assert clean.times[0] < tied.times[0] < tied.times[1] < clean.times[0] + 1 / 86_400


def test_whole_times_stay_within_the_horizon():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"t": rng.integers(0, 11, 300), "x": rng.random(300), "y": rng.random(300)})
    times = read_events(table, horizon=10)[0].times
    assert times[0] >= 0 and times[-1] <= 10 and (np.diff(times) > 0).all()


def test_a_grid_of_places_is_filled_evenly_and_within_the_region():
    events = read_events(incidents().round({"lon": 2, "lat": 2}), region=(-87.8, -87.6, 41.8, 42))
    assert events.count == 1500 and events.region.contains(events[0].locations).all()
    assert is_uniform(events.frame.unproject(events[0].locations)[:, 1] * 100 % 1)
    assert events.resolution[1] == pytest.approx(1.112)


def test_repeated_addresses_move_a_little_and_others_stay():
    table = incidents()
    table.loc[:299, ["lon", "lat"]] = table.loc[np.arange(300) % 10, ["lon", "lat"]].to_numpy()
    events = read_events(table)
    moved = np.linalg.norm(events[0].locations - events.frame.project(table[["lon", "lat"]].to_numpy()), axis=1)
    assert (moved[300:] == 0).all() and (moved[:300] > 0).all()
    assert moved.max() < events.resolution[1] < 0.5


def test_rounding_gives_a_model_nothing_to_gain_on_random_events():
    """Without the jitter, the same fit finds spikes in what is only rounding."""
    rng = np.random.default_rng(0)
    points = np.column_stack([np.sort(rng.integers(0, 60, 300)), rng.integers(0, 5, (300, 2))]).astype(float)
    jittered = read_events(points)
    untreated = replace(jittered, resolution=(0.0, 0.0)).with_sequences([replace(jittered[0], points=points)])
    gains = []
    for events in (jittered, untreated):
        train, test = split_at(events, 45)
        fits = [fit(train, model=name, progress=False) for name in ("sthp", "poisson")]
        gains.append(np.subtract(*(score(model, test, predictions=False)["log_likelihood"] for model in fits)))
    assert abs(gains[0]) < 0.1 and gains[1] > 2, gains


def windows(text, save, **options):
    rows = [f"{row},{n},{n * n}" for n, row in enumerate(text.split()[1:])]
    return [
        (part.start, part.end) for part in read_events(save("\n".join([text.split()[0] + ",x,y", *rows])), **options)
    ]


def test_windows(save):
    assert windows("sequence,t 0,1 0,8 1,2 1,9", save) == [(0, 9)] * 2
    assert windows("t 1700000000 1700000050", save) == [(1.7e9, 1.7e9 + 50)]
    assert windows("t 1700000000 1700000050", save, horizon=60) == [(1.7e9, 1.7e9 + 60)]
    assert windows("sequence,t,start,end a,1,0,5 b,12,10,20 b,9,10,20", save) == [(0, 5), (10, 20)]
    apart = "sequence,t 0,101 0,103 0,105 1,201 1,203 1,205 2,301 2,303 2,305"
    assert windows(apart, save) == [(100, 106), (200, 206), (300, 306)]
    assert windows(apart, save, horizon=10) == [(100, 110), (200, 210), (300, 310)]
    days = "sequence,time Mon,1970-01-05T08:01 Mon,1970-01-05T09:00 Fri,1970-01-09T11:00"
    assert windows(days, save, horizon=1) == [(4, 5), (8, 9)]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("t 1 31", {"horizon": 30}, "line 3: 31 is after the window's end, 30. Give a longer --horizon"),
        ("t,end 1,5 6,5", {}, "line 3: 6 is after the window's end, 5"),
        ("t,t_end 1,5 2,6", {}, "line 3: t_end is 6, unlike earlier rows"),
        ("t,start,end 1,5,4", {}, "ends before it starts"),
        ("t 1", {"horizon": -1}, "horizon: Input should be greater than 0"),
    ],
)
def test_a_bad_window_is_named(text, options, message, save):
    with pytest.raises(KstppError, match=message):
        windows(text, save, **options)


def test_the_start_and_end_of_a_trip_are_no_window(quakes, assert_holds):
    trips = quakes.rename(columns={"time": "start"}).assign(end=quakes.time + pd.Timedelta(minutes=9))
    assert_holds(read_events(trips), quakes)
