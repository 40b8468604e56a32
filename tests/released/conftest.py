"""The two promises to users of release 0.1.0: what its docs show keeps working, and what it stored keeps opening.

A failure here is mended in the code, never in these tests. `write.py` made the archive, with that release installed.
"""

import shutil
from pathlib import Path

import pytest

from kstpp.cli import main


@pytest.fixture
def released(tmp_path, monkeypatch):
    """Work in a folder of the files that the release wrote."""
    shutil.unpack_archive(Path(__file__).with_name("0.1.0.zip"), tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def command(released, capsys):
    """Run `kstpp LINE` and return what it prints."""

    def run(line):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main(line.split())
        out, err = capsys.readouterr()
        assert not stopped.value.code, err
        return out

    return run
