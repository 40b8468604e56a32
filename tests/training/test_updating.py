import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import kstpp
from kstpp.cli import build_app
from kstpp.data.splits import split_at
from kstpp.simulation.worlds import draw_world
from kstpp.training.updating import revision


@pytest.fixture(scope="module")
def table():
    return draw_world("trend+excite30", 1500, 3).table


@pytest.fixture(scope="module")
def periods(table):
    """Events up to 70% of the record, up to 85%, and the rest."""
    events = kstpp.read_events(table)
    first, second = np.quantile(events[0].times, [0.7, 0.85])
    return split_at(events, first)[0], *split_at(events, second)


@pytest.fixture(scope="module")
def model(periods):
    return kstpp.fit(periods[0], progress=False)


def score(model, events):
    return kstpp.score(model, events, predictions=False)["log_likelihood"]


def test_an_update_scores_as_a_new_fit_and_leaves_the_model_alone(model, periods, tmp_path):
    _, newer, test = periods
    before, updated = score(model, test), kstpp.update(model, newer)
    assert score(model, test) == before
    assert score(updated, test) == pytest.approx(score(kstpp.fit(newer, progress=False), test), abs=0.03)
    assert score(updated, test) != before
    assert updated.record["events"] == newer.count
    updated.save(tmp_path / "model")
    loaded = kstpp.load(tmp_path / "model")
    assert score(loaded, test) == pytest.approx(score(updated, test), abs=1e-5)
    assert len(kstpp.update(loaded, test).record["updates"]) == 2


def test_what_cannot_be_updated_is_refused(model, periods):
    with pytest.raises(kstpp.KstppError, match="No events lie after"):
        kstpp.update(model, periods[0])
    with pytest.raises(kstpp.KstppError, match="holds no posterior"):
        kstpp.update(kstpp.fit(periods[0], model="poisson", progress=False), periods[1])


def test_the_command_writes_a_model_that_knows_the_whole_file(model, table, tmp_path):
    model.save(tmp_path / "model")
    table.to_csv(tmp_path / "events.csv", index=False)
    paths = [str(tmp_path / name) for name in ("model", "events.csv", "newer")]
    result = CliRunner().invoke(build_app(), ["update", *paths[:2], "--out", paths[2]])
    assert result.exit_code == 0, result.output
    assert kstpp.load(paths[2]).record["events"] == len(table)
    assert kstpp.load(paths[0]).record["events"] == model.record["events"]


@pytest.mark.parametrize(
    ("change", "said"), [("late", "there are 2 more"), ("corrected", "some were corrected"), (None, None)]
)
def test_late_and_corrected_rows_are_noticed_and_a_longer_file_alone_is_not(change, said, caplog):
    table = draw_world("addresses", 300, 0).table.rename_axis("id").reset_index()
    early = table[table["time"] < table["time"][250]]
    known = early.drop([100, 200]) if change == "late" else early
    model = kstpp.fit(kstpp.read_events(known, id="id"), model="poisson", progress=False)
    if change == "corrected":
        table = pd.concat([table, table[100:101].assign(latitude=table["latitude"][101])])
    events = model.domain.align(kstpp.read_events(table, id="id"))
    if change is None:
        assert revision(model, events) is None
        return
    assert kstpp.update(model, events).record["events"] == events.count
    assert said in caplog.text
