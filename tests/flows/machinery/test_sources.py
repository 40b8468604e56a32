import shutil

import pytest

from flows.machinery import sources


@pytest.fixture(scope="module")
def changed_by(tmp_path_factory):
    """A function that appends text to a file in a copy of the library, and names the hashes that change."""
    library = tmp_path_factory.mktemp("copy") / "kstpp"
    shutil.copytree(sources._LIBRARY, library, ignore=shutil.ignore_patterns("__pycache__"))

    def forget():
        for function in (sources._parse, sources.step_code, sources.model_code):
            function.cache_clear()

    def hashes():
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sources, "_LIBRARY", library)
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
        ("gp/kernels.py", "x = 1", {"kstpp"}),
        ("training/loop.py", "x = 1", {"kstpp", "rmtpp", "poisson", "report"}),
        ("models/contract/model.py", '# A comment.\n"""A docstring."""', set()),
    ],
)
def test_an_edit_reaches_only_what_imports_it(changed_by, pattern, text, expected):
    assert changed_by(pattern, text) == expected
