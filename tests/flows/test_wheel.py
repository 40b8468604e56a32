from importlib.metadata import PathDistribution

import pytest

from kstpp.cli.init import command as init
from kstpp.errors import KstppError

CORE_FIT = """
import sys
sys.modules.update(dict.fromkeys(["prefect", "dvc", "mlflow", "dask", "ruamel", "flows"]))
import kstpp.cli
print(kstpp.__file__)
kstpp.cli.main(["fit", "my events.csv", "--time", "when", "--model", "poisson", "--out", sys.argv[1]])
"""


def test_the_wheel_adds_one_package(installed):
    assert {path.name for path in installed.iterdir() if path.suffix != ".dist-info"} == {"kstpp"}
    assert list((installed / "kstpp/report/page/templates").iterdir())


def test_the_core_install_fits_without_the_pipeline(installed, workspace, tmp_path):
    core = [line for line in PathDistribution(next(installed.glob("*.dist-info"))).requires if "extra" not in line]
    assert not [line for line in core if line.startswith(("prefect", "dvc", "mlflow", "dask"))]
    assert str(installed) in workspace.run("python", "-c", CORE_FIT, tmp_path / "model")
    assert (tmp_path / "model/model.json").is_file()


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "params.yaml").write_text("mine")
    with pytest.raises(KstppError, match=r"params\.yaml would be overwritten"):
        init(tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("params.yaml", "mine")]


def test_init_works_without_git(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    init(tmp_path)
    assert "no_scm = true" in (tmp_path / ".dvc/config.local").read_text()
