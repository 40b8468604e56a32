import runpy
from pathlib import Path

import numba
import numpy as np
import pytest

import kstpp

LOOP = """
import numpy as np
from kstpp.compiling import compiled

@compiled(fast=True)
def dot(a, b):
    total = np.float32(0)
    for k in range(len(a)):
        total += a[k] * b[k]
    return total
"""


@pytest.mark.parametrize("writable", [True, False])
def test_a_loop_rounds_as_written_with_or_without_a_place_for_its_cache(writable, tmp_path, monkeypatch):
    (tmp_path / "loop.py").write_text(LOOP)
    if not writable:
        # Unlike a folder without permissions, a file in its place stops every user.
        (tmp_path / "__pycache__").touch()
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "loop.py"))
    dot = runpy.run_path(str(tmp_path / "loop.py"))["dot"]
    a, b = np.random.default_rng(0).normal(size=(2, 1000)).astype(np.float32)
    assert np.float32(dot(a, b)) == np.cumsum(a * b)[-1]
    assert bool(list(tmp_path.rglob("*.nbi"))) == writable


def test_no_loop_chooses_fast_math_of_its_own():
    sources = {path.name: path.read_text(encoding="utf-8") for path in Path(kstpp.__file__).parent.rglob("*.py")}
    assert [name for name, text in sources.items() if "fastmath" in text] == ["compiling.py"]
