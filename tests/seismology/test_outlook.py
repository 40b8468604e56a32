import json

import numpy as np
import pandas as pd
import pytest

import kstpp
from kstpp.cli import main

SHOCK, HOUR = "2020-03-01T12:00", "2020-03-01T13:00"


def assert_consistent(result):
    table = result.table
    for name in ("probability", "median", "low", "high"):
        values = table[name].to_numpy().reshape(4, 5)
        assert (np.diff(values, axis=0) >= 0).all() and (np.diff(values, axis=1) <= 0).all(), name
    assert ((table.low <= table["median"]) & (table["median"] <= table.high)).all()
    assert ((table.probability > 0.5) == (table["median"] > 0)).all()
    assert ((table.probability > 0.025) == (table.high > 0)).all()
    chances = table.probability.to_numpy().reshape(4, 5)
    assert (chances[:, 4] <= list(result.larger.values())).all() and (
        chances[:, 3] >= list(result.larger.values())
    ).all()


@pytest.mark.parametrize(("at", "mc"), [(SHOCK, None), (HOUR, None), (HOUR, 4.2), ("2020-03-20", None)])
def test_the_table_holds_what_came_and_never_contradicts_itself(sequence_table, at, mc):
    result = kstpp.aftershocks(sequence_table, SHOCK, at, simulations=1000, mc=mc)
    assert_consistent(result)
    ages = (sequence_table.time - pd.Timestamp(at)) / pd.Timedelta("1D")
    week = result.table.query("window == 'week' and magnitude == 3").iloc[0]
    assert week.low <= (ages.between(1e-9, 7) & (sequence_table.mww >= 3)).sum() <= week.high
    assert week.extrapolated == (mc is not None)
    assert ("rests mostly on other sequences" in " ".join(result.notices)) == (at == SHOCK or mc is not None)


def test_later_events_change_nothing(sequence_table):
    whole, cut = (
        kstpp.aftershocks(table, SHOCK, HOUR, simulations=300).table
        for table in (sequence_table, sequence_table[sequence_table.time < HOUR])
    )
    pd.testing.assert_frame_equal(whole, cut)


def test_the_main_shock_alone_is_enough(sequence_table):
    result = kstpp.aftershocks(sequence_table[sequence_table.mww == 6], SHOCK, simulations=500)
    assert_consistent(result)
    assert 0.005 < result.larger["week"] < 0.2


def test_a_fitted_model_gives_the_same_kind_of_table(sequence_table):
    events = kstpp.read_events(sequence_table, mark="mww")
    model = kstpp.fit(events, model="etas", epochs=5, progress=False)
    result = kstpp.aftershocks(events, SHOCK, "2020-03-10", model=model, simulations=41)
    assert_consistent(result)
    assert result.table["median"].iloc[-5] > 0 and "no true forecast" in " ".join(result.notices)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mainshock": "2020-03-02T03:00"}, "The largest within a day is the 6 of 2020-03-01T12:00:00Z"),
        ({"at": "2020-01-01"}, "before the main shock"),
        ({"radius": float("nan")}, "--radius"),
        ({"max_magnitude": 5}, "--max-magnitude"),
        ({"model": "nowhere"}, "nowhere"),
    ],
)
def test_bad_requests_are_refused(sequence_table, options, message):
    with pytest.raises(kstpp.KstppError, match=message):
        kstpp.aftershocks(sequence_table, **{"mainshock": SHOCK} | options)


def test_the_command_prints_and_writes_one_table(sequence_table, tmp_path, capsys):
    sequence_table.rename(columns={"mww": "size"}).to_csv(file := tmp_path / "quakes.csv", index=False)
    with pytest.raises(SystemExit) as stop:
        main(
            [
                "aftershocks",
                str(file),
                "--mainshock",
                SHOCK,
                "--at",
                HOUR,
                "--magnitude",
                "size",
                "--out",
                str(tmp_path),
            ]
        )
    stored = json.loads((tmp_path / "aftershocks.json").read_text())
    first = "{median:,} ({low:,} to {high:,})".format(**stored["table"][0])
    assert stop.value.code == 0 and len(stored["table"]) == 20 and stored["mainshock"]["magnitude"] == 6
    assert first in capsys.readouterr().out and first in (tmp_path / "aftershocks.html").read_text()
