import ast
import shutil
from functools import cache

import pytest

from flows.machinery import sources


@pytest.fixture(scope="module")
def changed_by(tmp_path_factory):
    """A function that appends text to a file in a copy of the library, and names the hashes that change."""
    library = tmp_path_factory.mktemp("copy") / "kstpp"
    for source, copy in ((sources._LIBRARY, library), (sources._FLOWS, library / "flows")):
        shutil.copytree(source, copy, ignore=shutil.ignore_patterns("__pycache__"))

    def forget():
        for function in (sources.step_code, sources.model_code):
            function.cache_clear()

    parse = cache(lambda path, content, parse=sources._parse.__wrapped__: parse(path))

    def hashes():
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sources, "_LIBRARY", library)
            patch.setattr(sources, "_FLOWS", library / "flows")
            patch.setattr(sources, "_parse", lambda path: parse(path, path.read_bytes()))
            forget()
            found = {name: sources.model_code(name) for name in ("kstpp", "rmtpp", "poisson")}
            found |= {name: sources.step_code(name) for name in ("generate", "evaluate", "report")}
        forget()
        return found

    def change(pattern, text):
        path = next(library.glob(pattern))
        original = path.read_text()
        path.write_text(original + text)
        after = hashes()
        path.write_text(original)
        return {name for name in before if before[name] != after[name]}

    before = hashes()
    return change


@pytest.mark.parametrize(
    ("pattern", "text", "expected"),
    [
        ("report/page/templates/*.*", "more", {"report"}),
        ("models/baselines/rmtpp.py", "x = 1", {"rmtpp"}),
        ("gp/kernels.py", "x = 1", {"kstpp", "report"}),
        ("training/loop.py", "x = 1", {"kstpp", "rmtpp", "poisson", "report"}),
        ("models/registry.py", 'MODELS = {"gru": "baselines.gru:GRU"}', set()),
        ("flows/machinery/jobs.py", "x = 1", {"kstpp", "rmtpp", "poisson", "evaluate", "report"}),
        ("simulation/thinning.py", "x = 1", {"generate", "evaluate", "report"}),
        ("models/contract/model.py", '# A comment.\n"""A docstring."""', set()),
    ],
)
def test_an_edit_reaches_only_what_imports_it(changed_by, pattern, text, expected):
    assert changed_by(pattern, text) == expected


@pytest.mark.parametrize(
    "line",
    [
        "from .spatial import x",
        "from ..neural import spatial",
        "import kstpp.models.baselines.neural.spatial",
        "from kstpp.models.neural.spatial import x",
        "import_module(f'{__package__}.{name}')",
    ],
)
def test_an_import_is_followed_however_it_is_written(line):
    folder = sources._LIBRARY / "models/baselines/neural"
    found = [path for node in ast.walk(ast.parse(line)) for path in sources._imported(node, folder / "mine.py")]
    assert folder / "spatial.py" in found


def test_a_packages_version_is_part_of_a_models_code(monkeypatch):
    before = sources.model_code.__wrapped__("poisson")
    monkeypatch.setattr(sources, "_pins", lambda: {"torch": "0.1", "prefect": "0.1"})
    after = sources.model_code.__wrapped__("poisson")
    assert [name for name, version in after["packages"].items() if version != before["packages"][name]] == ["torch"]


SAMPLE = """
class Scale:
    def show(self, value: float, *, places=0, unit=None) -> str:
        for low, high in {**self.steps, 1: (0, 1e-3)}.values():
            yield f"{value:>{places}.{high}f} {self.names['unit']!r:>8} \\u00b1\\U0001fae8", lambda: -low
"""


def hash_of(text, tmp_path):
    (tmp_path / "sample.py").write_text(text)
    return sources._parse.__wrapped__(tmp_path / "sample.py")[0]


def test_the_hash_is_the_one_that_python_3_11_to_3_13_give(tmp_path):
    assert hash_of(SAMPLE, tmp_path).startswith("917241245c234330")


@pytest.mark.parametrize(
    ("old", "new"), [("=0,", "=False,"), ("=0,", "='0',"), ("=0,", "=0.0,"), ("=None", ""), ("!r", ""), ("-low", "low")]
)
def test_the_hash_sees_the_smallest_change_of_meaning(old, new, tmp_path):
    assert hash_of(SAMPLE.replace(old, new), tmp_path) != hash_of(SAMPLE, tmp_path)
