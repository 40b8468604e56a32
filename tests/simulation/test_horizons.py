"""What is known at the start of a forecast does not depend on its window."""

import numpy as np
import pandas as pd
import pytest

import kstpp
from kstpp.data.splits import split_at
from kstpp.simulation.worlds import draw_world


@pytest.fixture(scope="module")
def burst():
    """A quiet catalog, and then its largest event with 60 aftershocks in an hour."""
    table, rng = draw_world("aftershocks40", 400, 1).table, np.random.default_rng(0)
    table["time"] = pd.to_datetime(table.time)
    times = table.time.max() + pd.to_timedelta(np.append(10, 10 + np.sort(rng.uniform(0, 1 / 24, 60))), "D")
    places = {name: table[name].median() + rng.normal(0, 0.002, 61) for name in ("longitude", "latitude")}
    late = pd.DataFrame({"time": times, "mag": np.append(table.mag.max(), 1 + rng.exponential(0.43, 60))} | places)
    events = kstpp.read_events(pd.concat([table, late]), mark="mag")
    return split_at(events, events[0].times[-61])[0], events


@pytest.mark.parametrize(("name", "epochs"), [("kstpp", 2), ("etas", 8), ("sthp", 8), ("poisson", 0), ("rmtpp", 1)])
def test_the_first_hours_of_a_long_forecast_are_the_short_forecast(burst, name, epochs):
    model = kstpp.fit(burst[0], model=name, epochs=epochs, progress=False)
    short, long = (kstpp.forecast(model, burst[1], duration=days, simulations=60) for days in (0.25, 200))
    assert short.summary().get("sequence") == long.summary().get("sequence")
    assert ("sequence" in short.summary()) == (name in ("kstpp", "etas"))
    own, early = (
        np.log1p(each.simulations.select(each.simulations.points[:, 0] < short.end).counts) for each in (short, long)
    )
    assert abs(own.mean() - early.mean()) < 3.5 * np.sqrt((own.var() + early.var()) / 60) + 0.03
