"""Which columns are the time, and the period that each row states."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from kstpp import KstppError, read_events
from kstpp.reading.stages import ReadOptions, understand

RNG = np.random.default_rng(0)
EVENT = pd.Series(pd.Timestamp("2021-01-13") + pd.to_timedelta(np.sort(RNG.choice(300 * 86_400, 40, False)), "s"))
DELAY = pd.Series(pd.to_timedelta(RNG.integers(2 * 86_400, 30 * 86_400, 40), "s"))
BATCHES = pd.Series(pd.Timestamp("2023-02-06") + pd.to_timedelta(np.arange(40) % 2 * 10**7 + np.arange(40), "s"))
DAY, LATER = EVENT.dt.strftime("%Y-%m-%d"), EVENT + DELAY


def table(**columns):
    frame = pd.DataFrame(columns)
    return frame.assign(lon=10 + np.arange(len(frame)) / 7, lat=45 + np.arange(len(frame)) ** 2 / 999)


def taken(frame, **options):
    return understand(frame, ReadOptions(**options)).columns["time"]


@pytest.mark.parametrize(
    "header",
    [
        "Year Mo Da Ho Mi Se",
        "yr mn dy hr min sec",
        "YY MM DD hh MM ss",
        "Jahr Monat Tag Stunde Minute Sekunde",
        "YR MO DY HR MN SC",
        "Year Mo Da Ho Mi Seg",
        "Year Mnd Dg Ur Mt Sc",
        "EVYEAR EVMONTH EVDAY EVHOUR EVMINUTE EVSECOND",
    ],
)
def test_parts_under_short_names(header, save, stated):
    lines = [f"{time:%Y %m %d %H %M %S} {45 + n / 9} {10 + n * n / 999} 2.5" for n, time in enumerate(EVENT)]
    path = save("\n".join([f"{header} Lat Lon M", *lines]))
    assert stated(read_events(path)) == [time.isoformat() for time in EVENT]
    assert read_events(path, time=header.replace(" ", "+")).digest() == read_events(path).digest()


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"timestamp": BATCHES.astype("datetime64[s]").astype(int), "event_date": DAY}, "event_date"),
        ({"Timestamp": LATER, "Date": DAY}, "Date"),
        ({"timestamp": BATCHES, "sale_date": DAY}, "sale_date"),
        ({"timestamp": EVENT + DELAY / 100, "event_time": EVENT}, "event_time"),
        ({"timestamp": EVENT, "date": DAY}, "timestamp"),
        ({"timestamp": EVENT, "report_date": LATER.dt.date}, "timestamp"),
        ({"created_at": LATER, "inspection_date": DAY}, "inspection_date"),
        ({"Created Date": EVENT, "Inspection Date": LATER, "Closed Date": LATER}, "Created Date"),
        ({"EditDate": LATER, "CreationDate": LATER, "when": DAY}, "when"),
        ({"date": LATER.dt.date, "date_of_incident": DAY}, "date_of_incident"),
        ({"date": ["2024-01-01"] * 40, "sold": DAY}, "sold"),
        ({"date_converted": LATER.where(EVENT.index % 3 > 0), "OPENDATE": DAY}, "OPENDATE"),
        ({"date_paid": LATER, "y": EVENT.dt.year, "m": EVENT.dt.month, "d": EVENT.dt.day}, "y+m+d"),
        ({"last_updated": BATCHES, "year": EVENT.dt.year, "month": EVENT.dt.month_name()}, "year+month"),
        ({"last_updated": BATCHES, "year": EVENT.dt.year}, "year"),
        ({"Year": EVENT.dt.year, "Month": EVENT.dt.month, "Day": EVENT.dt.day_name()}, "Year+Month"),
        ({"Month": DAY.str[:7], "Day": EVENT.dt.day}, "Month+Day"),
        ({"date": DAY, "hour": EVENT.dt.hour, "minute": EVENT.dt.minute}, "date+hour+minute"),
        ({"Year": 2021, "Month": EVENT.dt.month_name(), "Date": EVENT.dt.day}, "Year+Month+Date"),
        ({"Year": 2021, "Month": EVENT.dt.month, "Week": (EVENT.dt.day + 6) // 7}, "Year+Month"),
        ({"Year": 2021, "Month": EVENT.dt.month, "Injured": EVENT.dt.day % 4 + 1}, "Year+Month"),
        ({"Year": 2021, "Date": EVENT.dt.strftime("%b-%y")}, "Date"),
        ({"ACQ_DATE": BATCHES, "YEAR": 2021, "MONTH": EVENT.dt.month, "DAY": EVENT.dt.day}, "YEAR+MONTH+DAY"),
        ({"time": EVENT, "licensed": EVENT - 30 * DELAY}, "time"),
        ({"SQLDATE": DAY.str.replace("-", "").astype(int), "MonthYear": EVENT.dt.strftime("%Y%m")}, "SQLDATE"),
        ({"origintime": 44_200.25 + EVENT.index, "modificationtime": LATER}, "origintime"),
        ({"date": LATER, "taken": EVENT}, "taken"),
        ({"FIRE_DATE": 2459227.5 + EVENT.index, "FIRE_TIME": EVENT.dt.strftime("%H%M")}, "FIRE_DATE+FIRE_TIME"),
        ({"submitted_at": LATER, "visit": DAY}, "visit"),
        ({"Datenstand": "01.06.2022, 00:00 Uhr", "Meldedatum": DAY}, "Meldedatum"),
        ({"Year": 2021, "Julian": EVENT.dt.strftime("%j")}, "Year+Julian"),
        ({"Year": 2021, "Month": EVENT.dt.strftime("%m/%y")}, "Month"),
        (
            {name: EVENT.dt.strftime(f"%{name[0]}") for name in ("SS", "MM", "HH", "dd", "mm", "YYYY")},
            "YYYY+mm+dd+HH+MM+SS",
        ),
        ({"timestamp": LATER, "Year": 2021, "Mo": EVENT.dt.month, "Dy": EVENT.dt.day}, "Year+Mo+Dy"),
        ({"lastmod_time": LATER, "flood": DAY}, "flood"),
        ({"LAST_OCC_DATE": LATER, "FIRST_OCC_DATE": EVENT}, "FIRST_OCC_DATE"),
        ({"OCC_DATE": DAY + " 05:00:00", "OCC_HOUR": EVENT.dt.hour}, "OCC_DATE+OCC_HOUR"),
        ({"Olus tarihi": DAY, "Olus zamani": EVENT.dt.strftime("%X")}, "Olus tarihi+Olus zamani"),
        ({"OCC_YEAR": 2021, "OCC_MONTH": EVENT.dt.month, "OCC_DAY": EVENT.dt.day}, "OCC_YEAR+OCC_MONTH+OCC_DAY"),
    ],
    ids=lambda value: "|".join(value) if isinstance(value, dict) else "",
)
def test_the_time_of_the_event_is_taken(columns, expected):
    assert taken(table(**columns)) == expected


def test_other_candidates_are_named_and_a_lone_one_needs_no_notice():
    notice = "The time is taken from 'time'. To take 'updated' instead, pass --time."
    assert read_events(table(time=EVENT, updated=LATER)).notices == (notice,)
    assert read_events(table(time=EVENT, year=EVENT.dt.year)).notices == ()
    assert "To take 'year' instead" in read_events(table(time=EVENT, year=1990 + EVENT.dt.day)).notices[0]
    assert "Took 'Dg' as the day" in read_events(table(Yr=2021, Mo=EVENT.dt.month, Dg=EVENT.dt.day)).notices[0]
    assert "'date+sunrise'" in read_events(table(date=DAY, sunrise="06:30")).notices[0]


@pytest.mark.parametrize(
    "columns",
    [
        {"timestamp": LATER, "sale_date": DAY},
        {"timestamp": BATCHES, "year": EVENT.dt.year},
        {"time": BATCHES, "sale_date": DAY},
        {"paid_at": LATER, "sale_date": DAY},
        {"datetime": LATER, "Year": EVENT.dt.year, "Mo": EVENT.dt.month, "Dy": EVENT.dt.day},
        {"date": DAY.where(EVENT.index % 4 == 0), "report_date": LATER},
    ],
    ids="|".join,
)
def test_a_toss_up_is_asked(columns):
    with pytest.raises(KstppError, match=r"could each be time\. Name one with --time"):
        read_events(table(**columns))


def days(text):
    return float(np.datetime64(text, "s").astype(int)) / 86_400


PERIODS = [
    ({"date": "2020-02"}, "2020-02-01", "2020-03-01"),
    ({"date": "Feb 2021"}, "2021-02-01", "2021-03-01"),
    ({"date": "2021-02-00"}, "2021-02-01", "2021-03-01"),
    ({"date": "2021-02-NA"}, "2021-02-01", "2021-03-01"),
    ({"date": "02.2021"}, "2021-02-01", "2021-03-01"),
    ({"Period": "Feb-21"}, "2021-02-01", "2021-03-01"),
    ({"Anno": 2021, "Mese": "febbraio"}, "2021-02-01", "2021-03-01"),
    ({"Meldejahr": 2020, "Meldewoche": 53}, "2020-12-28", "2021-01-04"),
    ({"Year": 2019, "Date": "Feb-21"}, "2019-02-21", "2019-02-22"),
    ({"Year": 2019, "Date": "21 Feb"}, "2019-02-21", "2019-02-22"),
    ({"Year": 2021, "Month": "02-Feb"}, "2021-02-01", "2021-03-01"),
    ({"month": "2021-02-15"}, "2021-02-01", "2021-03-01"),
    ({"date": "2021-02-15"}, "2021-02-15", "2021-02-16"),
    ({"year": 2020, "weeknum": 53}, "2020-12-28", "2021-01-04"),
    ({"date": 2451544.5}, "2000-01-01", "2000-01-02"),
    ({"Month": "02/21"}, "2021-02-01", "2021-03-01"),
    ({"Month": "21/02"}, "2021-02-01", "2021-03-01"),
    ({"Month": "2021 Feb"}, "2021-02-01", "2021-03-01"),
    ({"YM": "2021.02"}, "2021-02-01", "2021-03-01"),
    ({"Year": "2 021", "Month": 2}, "2021-02-01", "2021-03-01"),
    ({"YMD": 20210215}, "2021-02-15", "2021-02-16"),
    ({"date": "1905:09:08:01"}, "1905-09-08T01", "1905-09-08T02"),
    ({"date": "06/26/2020-07/02/2020"}, "2020-06-26", "2020-07-03"),
    ({"date": 202102}, "2021-02-01", "2021-03-01"),
    ({"Month": "Feb-21"}, "2021-02-01", "2021-03-01"),
    ({"Month": pd.Timestamp("2021-02-01")}, "2021-02-01", "2021-03-01"),
    ({"month": "2021-02-28"}, "2021-02-01", "2021-03-01"),
    ({"Month": "February", "Year": 2021}, "2021-02-01", "2021-03-01"),
    ({"iyear": 2021, "imonth": 2, "iday": 0}, "2021-02-01", "2021-03-01"),
    ({"year": 2021, "quarter": "Q4"}, "2021-10-01", "2022-01-01"),
    ({"period": "2021Q4"}, "2021-10-01", "2022-01-01"),
    ({"year": 2020, "week": 53}, "2020-12-28", "2021-01-04"),
    ({"MMWR Year": 2020, "MMWR Week": 53}, "2020-12-27", "2021-01-03"),
    ({"date": "2020-W01"}, "2019-12-30", "2020-01-06"),
    ({"year_week": "2021-05"}, "2021-02-01", "2021-02-08"),
    ({"yearweek": 202105}, "2021-02-01", "2021-02-08"),
    ({"week ending": "2021-02-07"}, "2021-02-01", "2021-02-08"),
    ({"date": 2021063}, "2021-03-04", "2021-03-05"),
    ({"date": 14032021}, "2021-03-14", "2021-03-15"),
    ({"date": "2020-06-26/2020-06-29"}, "2020-06-26", "2020-06-30"),
    ({"date": "2020-06-26/29"}, "2020-06-26", "2020-06-30"),
    ({"date": "2020-06/2020-08"}, "2020-06-01", "2020-09-01"),
    ({"date": "1990/1992"}, "1990-01-01", "1993-01-01"),
    ({"date": "26/06/2020 - 02/07/2020"}, "2020-06-26", "2020-07-03"),
    ({"date": "3\u20135 May 2021"}, "2021-05-03", "2021-05-06"),
    ({"date": "2020-08-17T08:00+02:00/2020-08-17T11:30Z"}, "2020-08-17T06:00", "2020-08-17T11:30"),
    ({"date": "2020-08-17 23:00 to 01:00"}, "2020-08-17T23:00", "2020-08-18T01:00"),
    ({"eventDate": "2020-08-17", "eventTime": "08:00/11:30"}, "2020-08-17T08:00", "2020-08-17T11:30"),
]


@pytest.mark.parametrize(("cells", "start", "end"), PERIODS, ids=[str(case[0]) for case in PERIODS])
def test_events_fill_the_period_that_their_rows_state(cells, start, end):
    events = read_events(table(id=range(60), **cells))
    part, length = events[0], days(end) - days(start)
    assert (part.start, part.end, events.resolution[0]) == pytest.approx((days(start), days(end), length), abs=1e-8)
    assert np.histogram(part.times, 3, (part.start, part.end))[0].min() >= 10
    np.testing.assert_allclose(part.recorded[:, 0], days(start), rtol=0, atol=1e-8)


@pytest.mark.parametrize("form", ["parts", "text"])
def test_each_row_keeps_its_own_precision(form, save):
    rows = {
        ("856,,,,,", "0856"): ("0856", "0857"),
        ("1048,0,0,,,", "1048"): ("1048", "1049"),
        ("1120,2,,,,", "1120-02"): ("1120-02", "1120-03"),
        ("1500,7,9,99,99,", "1500-07-09"): ("1500-07-09", "1500-07-10"),
        ("1800,7,9,4,,", "1800-07-09T04:00/05:00"): ("1800-07-09T04", "1800-07-09T05"),
        ("1981,1,16,8,56,62", "1981-01-16 08:56:62"): ("1981-01-16T08:57:02",) * 2,
        ("1982,12,31,23,60,1", "1982-12-31 23:60:01"): ("1983-01-01T00:00:01",) * 2,
        ("1984,2,28,24,0,7", "1984-02-28 24:00:07"): ("1984-02-29T00:00:07",) * 2,
    }
    header = "year,month,day,hour,minute,second" if form == "parts" else "date"
    lines = [f"{cells[form == 'text']},{n},{n * n}" for n, cells in enumerate(rows)]
    events = read_events(save("\n".join([f"{header},x,y", *lines])))
    starts, ends = np.vectorize(days)(list(rows.values())).T
    np.testing.assert_allclose(events[0].recorded[:, 0], starts, rtol=0, atol=1e-8)
    np.testing.assert_allclose(events[0].times[5:], starts[5:], rtol=0, atol=1e-8)
    assert ((starts < events[0].times) & (events[0].times < ends))[:5].all()
    assert any("3 rows had a second or minute of 60 or more" in notice for notice in events.notices)


@pytest.mark.parametrize(
    ("name", "pattern", "kept"),
    [
        ("time", "%Y%m%d", "%Y-%m-%d"),
        ("day", "%Y%m%d", "%Y-%m-%d"),
        ("Period", "%Y%m", "%Y-%m-01"),
        ("date", "%Y.%m", "%Y-%m-01"),
        ("DateTimeOriginal", "%Y:%m:%d %X", "%Y-%m-%dT%X"),
    ],
)
def test_digits_are_dates_if_all_of_them_are(name, pattern, kept, save, stated):
    times = EVENT + pd.Timedelta(days=100)
    events = read_events(save(table(**{name: times.dt.strftime(pattern)}).to_csv(index=False)))
    assert stated(events) == times.dt.strftime(kept).tolist()


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("time", [20210101, 20210102, 20210103, 20210140]),
        ("time", [202101, 202102, 202103, 202113]),
        ("t", [20210101, 20210102, 20210103, 20210104]),
        ("date", [2020.01, 2020.12, 2020.51, 2021.02]),
    ],
)
def test_other_digits_stay_numbers(name, values, save):
    assert read_events(save(table(**{name: values}).to_csv(index=False)))[0].times.tolist() == values


def test_parts_that_may_count_otherwise_are_asked_or_noted():
    frame = table(Year=2021, Month=EVENT.dt.month, Day=EVENT.dt.day % 7 + 1)
    with pytest.raises(KstppError, match=r"day of the week\. Pass --time Year\+Month if so"):
        read_events(frame)
    assert [read_events(frame, time=time).resolution[0] > 1 for time in ("Year+Month", "Year+Month+Day")] == [1, 0]
    for first in (0, 1):
        notices = read_events(table(year=2021, month=np.arange(36) % 12 + first)).notices
        assert ("If 0 is January" in notices[0]) == (first == 0)
    assert "'Year+Month+Day+UTC'" in read_events(frame.assign(Day=EVENT.dt.day, UTC="06:30")).notices[0]


def test_the_resolution_is_that_of_most_rows():
    exact = EVENT.dt.strftime("%Y-%m-%d %H:%M:%S")
    few, most = (read_events(table(date=exact.where(EVENT.index >= count, DAY))) for count in (5, 30))
    assert (few.resolution[0], most.resolution[0]) == (pytest.approx(1 / 86_400), 1)


def test_a_bare_date_among_hourly_times_is_midnight():
    hours = pd.Series(pd.date_range("2021-03-01", periods=72, freq="h"))
    events = read_events(table(time=hours.astype(str).str.removesuffix(" 00:00:00")))
    assert events.digest() == read_events(table(time=hours)).digest()


def test_a_dash_between_clock_times_is_a_range_only_if_no_offset_fits(stated):
    hours = [f"2021-03-14 {hour:02}:00" for hour in range(6, 16)]
    ranges = read_events(table(time=[f"{text}-{hour + 7:02}:00" for hour, text in enumerate(hours)]))
    assert stated(ranges)[0] == "2021-03-14T06:00:00"
    assert stated(read_events(table(time=[f"{text}-08:00" for text in hours])))[0] == "2021-03-14T14:00:00"


@pytest.mark.parametrize(
    ("years", "others", "expected"),
    [
        ([55, 68, 74], {}, [1955, 1968, 1974]),
        ([12, 20, 31, 45, 66], {}, [1912, 1920, 1931, 1945, 1966]),
        ([60, 85, 99, 0, 15], {}, [1960, 1985, 1999, 2000, 2015]),
        ([70, 5, 21], {}, [1970, 2005, 2021]),
        ([5, 12, 21], {"Year": [1905, 1912, 1921]}, [1905, 1912, 1921]),
    ],
)
def test_two_digit_years_never_lie_ahead(years, others, expected, stated):
    events = read_events(table(date=[f"1/14/{year:02}" for year in years], **others))
    assert stated(events) == [f"{year}-01-14" for year in expected]
    assert any(f"taken as {expected[0]} to {expected[-1]}" in notice for notice in events.notices)


def test_two_digit_years_just_ahead_are_asked(stated):
    year = date.today().year + 3
    frame = table(date=[f"1/14/{own % 100}" for own in (year - 5, year)])
    with pytest.raises(KstppError, match=r"row 1: .*in the future or a century ago"):
        read_events(frame)
    assert stated(read_events(frame, time_format="%m/%d/%y"))[1] == f"{year}-01-14"


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"year": [2021], "week": [53]}, "week is 53, which that year does not have in ISO weeks"),
        ({"year": [2021], "month": [2], "day": [30]}, "day is 30, not a day of that month"),
        ({"year": 2021, "month": [1] * 9 + [13], "day": 5}, "row 9: month is 13, not one of 1..12"),
        ({"date": ["2020-06-26/2020-06-20"]}, "a range that ends before it starts"),
    ],
)
def test_an_impossible_part_is_named(cells, message):
    with pytest.raises(KstppError, match=message):
        read_events(table(**cells))


def test_names_of_parts_with_no_rows_are_an_empty_file(save):
    with pytest.raises(KstppError, match="holds no events"):
        read_events(save("year,month,day,lon,lat\n"))
