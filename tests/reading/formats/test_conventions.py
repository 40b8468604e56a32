"""What the makers of a format or a name mean by it."""

import json

import pandas as pd

from kstpp import read_events


def dates(events):
    return events.frame.dates(events[0].as_recorded[:, 0]).strftime("%Y-%m-%d %H").tolist()


def test_usgs_milliseconds_are_dates_near_1970_too(tmp_path):
    features = [
        {
            "type": "Feature",
            "properties": {"mag": 3.0 + day, "magType": "ml", "time": (400 + day) * 86_400_000 + 7_200_001},
            "geometry": {"type": "Point", "coordinates": [-118 + day / 9, 34 + day / 7, 8.5 + day]},
        }
        for day in range(2)
    ]
    (path := tmp_path / "query.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    events = read_events(path, mark="depth")
    assert (dates(events), events[0].marks.tolist()) == (["1971-02-05 02", "1971-02-06 02"], [8.5, 9.5])


def test_the_named_zones_own_abbreviation_wins():
    table = pd.DataFrame({"time": ["2021-03-04 10:15 PST", "2021-03-05 11:20 PST"], "x": [0.5, 1], "y": [1, 2.5]})
    assert dates(read_events(table, timezone="Asia/Manila")) == ["2021-03-04 10", "2021-03-05 11"]
    assert dates(read_events(table)) == ["2021-03-04 18", "2021-03-05 19"]


def test_a_date_and_two_numbers_need_no_header(tmp_path):
    (path := tmp_path / "bare.csv").write_text("1.5,7.25,2021-03-04\n2.5,8.5,2021-03-06\n3.25,9.5,2021-03-09\n")
    assert read_events(path)[0].as_recorded[:, 1:].tolist() == [[1.5, 7.25], [2.5, 8.5], [3.25, 9.5]]


def test_the_cdcs_year_and_week():
    table = pd.DataFrame({"Current MMWR Year": 2022, "MMWR WEEK": [1, 3], "lon": [-80.1, -81.2], "lat": [30.5, 31.7]})
    assert dates(read_events(table)) == ["2022-01-02 00", "2022-01-16 00"]
