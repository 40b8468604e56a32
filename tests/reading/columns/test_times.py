from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import pytest

from kstpp import KstppError, read_events
from kstpp.data.dates import show_time
from kstpp.data.frame import Frame
from kstpp.reading.cuts import parse_time


def days(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp() / 86_400


def read(cells, name="time", **options):
    count = np.arange(len(cells))
    return read_events(pd.DataFrame({name: cells, "x": count, "y": -count}), **options)


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y/%m/%d %H:%M:%S UTC",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y %H:%M:%S",
        "%d.%m.%Y, %H:%M:%S",
        "%d-%b-%y %H:%M:%S",
        "%B %d, %Y at %I:%M:%S%p",
        "%a %b %d %H:%M:%S GMT %Y",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d%H%M%S",
        "%Y年%m月%d日 %H:%M:%S",
    ],
)
def test_written_dates(pattern, quakes, assert_holds):
    assert_holds(read_events(quakes.assign(time=[time.strftime(pattern) for time in quakes.time])), quakes)


@pytest.mark.parametrize("per_second", [1, 10**3, 10**6, 10**9])
def test_epoch_counts_need_a_name_that_says_time(per_second, quakes, assert_holds):
    counts = (quakes.time - pd.Timestamp(0)) // pd.Timedelta(seconds=1) * per_second
    assert_holds(read_events(quakes.assign(time=counts)), quakes)
    assert not read(counts, "t").frame.dated
    assert not read(counts, time_format="number").frame.dated
    assert read(
        counts, "t", time_format=f"epoch-{ {1: 's', 10**3: 'ms', 10**6: 'us', 10**9: 'ns'}[per_second] }"
    ).frame.dated


def test_a_stopwatch_is_no_date():
    assert not read(np.linspace(0, 1e9, 50)).frame.dated


def test_excel_serials_and_separate_clock_columns(quakes, assert_holds):
    serial = (quakes.time - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    rest = quakes.drop(columns="time")
    assert_holds(read_events(rest.assign(date=serial)), quakes)
    for day, clock in (
        (serial // 1, serial % 1),
        (quakes.time.dt.date, quakes.time.dt.time),
        (quakes.time.dt.strftime("%Y%m%d").astype(int), quakes.time.dt.strftime("%H%M%S").astype(int)),
    ):
        assert_holds(read_events(rest.assign(date=day, time=clock)), quakes)


def test_zones_and_daylight_saving():
    cells = ["2021-01-01T07:00:01-05:00", "2021-01-02 17:30:00+0530", "2021-07-01 08:00 EDT", "2021-07-02T14:00+02"]
    expected = [days(2021, 1, 1, 12, 0, 1), days(2021, 1, 2, 12), days(2021, 7, 1, 12), days(2021, 7, 2, 12)]
    np.testing.assert_allclose(read(cells)[0].times, expected, rtol=1e-14)
    local = read(
        ["2021-01-01 07:01", "2021-03-14 02:30", "2021-07-01 08:00", "2021-11-07 01:30"], timezone="America/New_York"
    )
    expected = [days(2021, 1, 1, 12, 1), days(2021, 3, 14, 7, 30), days(2021, 7, 1, 12), days(2021, 11, 7, 5, 30)]
    np.testing.assert_allclose(local[0].times, expected, rtol=1e-14)
    assert "2 rows fell in a change of the clocks" in local.notices[0]
    assert read(["2021-01-01 07:01"], "time_utc", timezone="Asia/Tokyo")[0].times[0] == pytest.approx(
        days(2021, 1, 1, 7, 1), abs=1e-9
    )


def test_an_ambiguous_order_names_the_option_that_settles_it():
    cells = ["03/04/2021 10:01", "05/04/2021 10:00"]
    with pytest.raises(KstppError, match=r"row 0: time is '03/04/2021 10:01', which is ambiguous.*--time-format dmy"):
        read(cells)
    for form, month, day in (("dmy", 4, 3), ("mdy", 3, 4), ("%d/%m/%Y %H:%M", 4, 3)):
        assert read(cells, time_format=form)[0].times[0] == pytest.approx(days(2021, month, day, 10, 1), abs=1e-9)
    assert read([*cells, "13/04/2021 10:00"])[0].times[0] == pytest.approx(days(2021, 4, 3, 10, 1), abs=1e-9)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["13/04/2021", "14/04/2021", "04/15/2021"], "row 2: .*not a date with the day first"),
        (["2021-03-01", "2021-02-30"], "row 1: .*not a date"),
        (["2021-03-01", "2021-03-02", "yesterday"], "row 2: time is 'yesterday', not a date"),
        (["2021-03-01 25:61"], "not a time of day"),
        (["2021-03-01 10:00 IST"], "--timezone"),
        (["10:00", "11:00"], "no date"),
    ],
)
def test_a_bad_date_is_named(cells, message):
    with pytest.raises(KstppError, match=message):
        read(cells)


def test_typed_times():
    frame = Frame(dated=True, timezone="Asia/Tokyo")
    for typed in (
        "2016",
        2016,
        "2016-01-01",
        date(2016, 1, 1),
        "1 Jan 2016",
        "2015-12-31T15:00Z",
        days(2015, 12, 31, 15),
    ):
        assert parse_time(typed, frame) == pytest.approx(days(2015, 12, 31, 15), abs=1e-9)
    for time in (days(2015, 12, 31, 15), days(1960, 5, 22, 19, 11, 14, 250_000)):
        assert parse_time(show_time(time, frame), frame) == pytest.approx(time, abs=1e-9)
    assert parse_time("2016", Frame()) == 2016
    for typed, where in (
        ("03/04/2021", frame),
        ("17000", frame),
        ("", frame),
        ("2021-03-04", Frame()),
        ("nan", Frame()),
    ):
        with pytest.raises(KstppError):
            parse_time(typed, where)
