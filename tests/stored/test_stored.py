"""What a release stored still opens, and scores as it did then."""

import json
import shutil
from pathlib import Path

import pytest

import kstpp


@pytest.mark.parametrize("archive", ["format-1.zip", "format-2.zip", "format-3.zip", "format-3-more-kinds.zip"])
def test_stored_models_score_their_stored_events_as_before(archive, tmp_path):
    shutil.unpack_archive(Path(__file__).with_name(archive), tmp_path)
    events = {path.stem: kstpp.read_events(path) for path in tmp_path.glob("*.parquet")}
    scores = json.loads((tmp_path / "scores.json").read_text())
    assert set(scores) == {path.parent.name for path in tmp_path.glob("*/model.json")}
    for label, then in scores.items():
        now = kstpp.score(kstpp.load(tmp_path / label), events.get(label, events["events"]))
        # Sampled rules may draw other points on another processor.
        for key, value in then.items():
            wanted = pytest.approx(value, rel=2e-3, abs=5e-3) if isinstance(value, float) else value
            assert now[key] == wanted, (label, key)
