"""The promises of release 0.2.0. A failure here is mended in the code, never in these tests."""

import json
import shutil
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def unpacked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("0.2.0")
    shutil.unpack_archive(Path(__file__).parents[1] / "0.2.0.zip", folder)
    return folder


@pytest.fixture
def released(unpacked, tmp_path, monkeypatch):
    """Work in a folder of the files that the release wrote."""
    shutil.copytree(unpacked, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def recorded(unpacked, monkeypatch):
    """Work among those files without changing them. Gives the content of a JSON file by its stem."""
    monkeypatch.chdir(unpacked)
    return lambda name: json.loads((unpacked / f"{name}.json").read_text())


@pytest.fixture
def few_draws(monkeypatch):
    """Posterior draws take half of the time of explaining, and give only ends of intervals, which are not compared."""
    monkeypatch.setattr("kstpp.inference.draws._DRAWS", 2, raising=False)
