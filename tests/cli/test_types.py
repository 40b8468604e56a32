import json
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

NAMES = ["<b>late</b>", "=1+1"]


def test_every_command_knows_types_and_keeps_their_names_as_text(kstpp_command, catalog_table):
    follows = np.random.default_rng(0).random(200) < 0.4
    table = catalog_table.assign(kind=np.where(follows, *NAMES), network=np.resize(["ci", "ci", "nn"], 200))
    table.to_csv("events.csv", index=False)
    columns = ["--type", "kind", "--mark", "mag", "--mark", "network"]
    facts = json.loads(kstpp_command("inspect", "events.csv", *columns, "--json").out)
    assert facts["marks"] == ["mag", "network"] and facts["types"] == table.kind.value_counts().to_dict()
    kstpp_command("fit", "events.csv", *columns, "--out", "model", "--set", "epochs=4", "--set", "samples=12")

    scores = json.loads(kstpp_command("score", "model", "events.csv", "--from", "2021-06-20", "--json").out)
    assert scores["typed_log_likelihood"] < scores["log_likelihood"]
    (predicted,) = pd.read_csv(StringIO(kstpp_command("predict", "model", "events.csv").out)).to_dict("records")
    assert sum(predicted[f"probability_{name}"] for name in NAMES) == pytest.approx(1)

    found = json.loads(kstpp_command("report", "model", "events.csv", "--json", "--out", "report.html").out)
    assert list(found["offspring"]) == list(found["offspring"][NAMES[0]]) == NAMES
    assert found["marks"]["network"]["against"] == "ci"
    page = Path("report.html").read_text(encoding="utf-8")
    assert "Who excites or inhibits whom" in page and "&lt;b&gt;late" in page and NAMES[0] not in page
    assert set(pd.read_csv("report-predecessors.csv").exciting_type.dropna()) <= {NAMES[0], "'=1+1"}

    kstpp_command("forecast", "model", "events.csv", "--duration", "3", "--simulations", "20")
    types, simulated = (pd.read_csv(f"forecast/{name}.csv") for name in ("types", "simulations"))
    assert dict(zip(types.type, types.expected, strict=True)) == pytest.approx(dict(simulated.type.value_counts() / 20))
    assert types.type.tolist() == [NAMES[0], "'=1+1"]

    assert "knows no types" in kstpp_command("fit", "events.csv", *columns, "--model", "poisson", "--out", "flat").err
    period = ["--from", "2021-06-20", "--until", "2021-06-26", "--duration", "3", "--simulations", "5"]
    rival = ["--against", "model", "--workers", "1", "--no-csep", "--json"]
    summary = json.loads(kstpp_command("backtest", "flat", "events.csv", *period, *rival).out)
    happened = table.kind[table.time.between("2021-06-20", "2021-06-26")].value_counts().to_dict()
    assert {name: own["observed"] for name, own in summary["models"]["model"]["types"].items()} == happened
