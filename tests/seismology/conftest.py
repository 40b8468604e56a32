import numpy as np
import pandas as pd
import pytest

MAIN = pd.Timestamp("2020-03-01T12:00:00")


@pytest.fixture(scope="session")
def sequence_table():
    """Two calm years, and a magnitude 6 whose aftershocks follow Omori's law for 60 days. Complete from 2.5."""
    rng = np.random.default_rng(0)
    lags = 0.01 * ((1 - rng.random(900)) ** -10 - 1)
    ages = np.concatenate([rng.uniform(-730, 60, 200), [0], lags[lags < 60]])
    spread = np.where(np.arange(len(ages)) < 200, 0.4, 0.04)[:, None]
    places = [30.0, 38.0] + spread * rng.standard_normal((len(ages), 2))
    magnitudes = (2.45 + rng.exponential(1 / np.log(10), len(ages))).clip(max=5.5).round(1)
    magnitudes[200], places[200] = 6.0, (30.0, 38.0)
    table = pd.DataFrame({"time": MAIN + pd.to_timedelta(ages, "D").round("ms"), "mww": magnitudes})
    return table.assign(lon=places[:, 0].round(5), lat=places[:, 1].round(5)).sort_values("time", ignore_index=True)
