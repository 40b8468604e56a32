import gc
import re

import numpy as np
import pandas as pd
import pytest

# Each full collection walks the objects of torch, Prefect and MLflow.
gc.set_threshold(100_000)


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture
def quakes():
    """Forty events over two months, to the second and to four decimals."""
    rng = np.random.default_rng(0)
    seconds = np.sort(rng.choice(60 * 86_400, 40, replace=False))
    return pd.DataFrame(
        {
            "time": pd.Timestamp("2021-03-01") + pd.to_timedelta(seconds, "s"),
            "latitude": rng.uniform(33, 34, 40).round(4),
            "longitude": rng.uniform(-117, -116, 40).round(4),
            "mag": rng.uniform(1, 4, 40).round(2),
            "place": [f"{n} km N of Cañón, CA" for n in range(40)],
        }
    )


@pytest.fixture
def save(tmp_path):
    def save(content, name="events.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture
def assert_holds():
    """Check events against a table of dates and degrees, without the reader's own date code."""

    def check(events, table):
        assert events.count == len(table)
        points = events.scored_points()
        days = (table["time"] - pd.Timestamp("1970-01-01")) / pd.Timedelta(days=1)
        np.testing.assert_allclose(points[:, 0], days, rtol=0, atol=1e-8)
        degrees = events.frame.unproject(points[:, 1:])
        np.testing.assert_allclose(degrees, table[["longitude", "latitude"]], rtol=0, atol=1e-6)

    return check


@pytest.fixture
def stated():
    """Each event's time before any jitter, as ISO text, in the order of the file's rows."""

    def stated(events):
        part = events[0]
        ticks = np.round(part.as_recorded[np.argsort(part.rows, kind="stable"), 0] * 86_400_000).astype("int64")
        return [re.sub(r"T00:00:00\.000$|\.000$", "", str(tick)) for tick in ticks.astype("datetime64[ms]")]

    return stated
