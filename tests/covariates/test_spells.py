"""The test for influence, on towns where the weather lifts the whole region for days at a time."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import kstpp
from kstpp.reading.covariates.joining import with_covariates
from kstpp.significance import search_influence

DAYS = 730


def town(seed, offspring=0.0, zone="Asia/Tokyo", tick="min"):
    """The events, and their weather. Offspring fall anywhere."""
    rng = np.random.default_rng(seed)
    heat, noise = lfilter([0.6], [1, -0.8], rng.normal(size=(2, DAYS)))
    counts = rng.poisson(3 * 1.5**heat)
    times = [np.repeat(np.arange(DAYS), counts) + rng.random(counts.sum())]
    while len(parents := times[-1].repeat(rng.poisson(offspring, len(times[-1])))):
        times.append((born := parents + rng.exponential(2, len(parents)))[born < DAYS])
    days = pd.date_range("2020-01-01", periods=DAYS)
    table = pd.DataFrame({"time": (days[0] + pd.to_timedelta(np.concatenate(times), "D")).floor(tick)})
    table[["x", "y"]] = rng.random((len(table), 2)) * 500
    events = kstpp.read_events(table, region=(0, 500, 0, 500), coordinates="plain", timezone=zone)
    return events, pd.DataFrame({"date": days, "heat": heat, "people": 1.5**heat, "noise": noise})


def excitation(events, covariate=None, exposure=None):
    return search_influence(with_covariates(events, covariate, exposure)).excitation


@pytest.mark.parametrize("tick", ["min", "D"])
def test_a_spell_is_no_influence_once_a_covariate_or_the_exposure_explains_it(tick):
    events, weather = town(0, tick=tick)
    assert excitation(events, (weather, "noise")).everywhere
    assert not excitation(events, (weather, ["noise", "heat"])).found
    assert not excitation(events, exposure=(weather, "people")).found


def test_influence_that_is_the_same_everywhere_still_shows():
    events, weather = town(0, offspring=0.6)
    assert excitation(events, (weather, "heat")).everywhere
