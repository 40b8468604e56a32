"""Random events, written in any mix of notations, come back within what their rows state."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kstpp import read_events

TIMES = {
    "s": [
        {"time": "%Y-%m-%dT%H:%M:%SZ"},
        {"Date": "%m/%d/%Y %I:%M:%S %p"},
        {"Datum": "%d.%m.%y", "Uhrzeit": "%H:%M:%S"},
        {"EVENTDATE": "%Y%m%d", "EVENTTIME": "%H%M%S"},
        {"Year": "%Y", "Mo": "%m", "Da": "%d", "Ho": "%H", "Mi": "%M", "Se": "%S"},
    ],
    "h": [{"time": "%Y-%m-%dT%HZ"}, {"date": "%Y-%m-%d", "hour": "%H"}],
    "D": [{"date": "%d-%b-%y"}, {"date": "%B %d, %Y"}, {"year": "%Y", "doy": "%j"}, {"Year": "%Y", "Date": "%d %b"}],
    "W": [{"week": "%G-W%V"}, {"year": "%G", "week": "%V"}],
    "M": [{"Month": "%Y-%m"}, {"date": "%m/%Y"}, {"date": "%b-%y"}, {"Month": "%B", "Year": "%Y"}],
}


def compass(value, letters):
    minutes, seconds = divmod(round(abs(value) * 3600, 2), 60)
    return f"{minutes // 60:.0f}°{minutes % 60:.0f}'{seconds:.2f}\"{letters[value < 0]}"


PLACES = [
    lambda x, y: {"lat": f"{y}", "lon": f"{x}"},
    lambda x, y: {"Breite": f"{y}".replace(".", ","), "Länge": f"{x}".replace(".", ",")},
    lambda x, y: {"Latitude": compass(y, "NS"), "Longitude": compass(x, "EW")},
    lambda x, y: {"slat": f"{y}", "slon": f"{x}", "elat": "0", "elon": "0"},
    lambda x, y: {"XGCSWGS84": f"{x}", "YGCSWGS84": f"{y}"},
    lambda x, y: {"geom": f"SRID=4326;POINT({x} {y})"},
    lambda x, y: {"Location": f"({y}, {x})"},
]
CASES = [(unit, columns) for unit, notations in TIMES.items() for columns in notations]


@pytest.mark.parametrize(("unit", "columns"), CASES, ids=[" ".join(columns.values()) for _, columns in CASES])
@settings(max_examples=5, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 10**6),
    place=st.sampled_from(PLACES),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_events_come_back(unit, columns, tmp_path_factory, seed, place, separator, encoding):
    rng, path = np.random.default_rng(seed), tmp_path_factory.mktemp("notation") / "events.txt"
    times = pd.to_datetime(rng.integers(-5 * 10**8, 14 * 10**8) + rng.choice(2 * 10**8, 30, replace=False), unit="s")
    places = (rng.uniform((-170, -80), (160, 70)) + rng.uniform(0, 5, (30, 2))).round(4)
    rows = [
        {name: time.strftime(pattern) for name, pattern in columns.items()} | place(*pair)
        for time, pair in zip(times, places.tolist(), strict=True)
    ]
    pd.DataFrame(rows).to_csv(path, sep=separator, encoding=encoding, index=False)
    events = read_events(path)
    order = np.argsort(events[0].rows)
    found = pd.to_datetime(np.round(events[0].times[order] * 86_400_000), unit="ms")
    assert found.to_period(unit).equals(times.to_period(unit))
    np.testing.assert_allclose(events.frame.unproject(events[0].locations[order]), places, rtol=0, atol=1e-5)
