import hashlib
import itertools
import os
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from dvc.repo import Repo

import kstpp
from flows.machinery.results import write_result
from kstpp import files
from kstpp.data.store import save_events
from kstpp.data.tables import write_csv
from kstpp.files import atomic_path, recover, whole_folder, write_text


@pytest.fixture(params=["symlink", "hardlink"])
def repo(request, tmp_path, monkeypatch):
    """A DVC project that links its files to a cache outside it."""
    monkeypatch.setenv("DVC_NO_ANALYTICS", "1")
    monkeypatch.setenv("DVC_SITE_CACHE_DIR", str(tmp_path / "site"))
    (tmp_path / "project").mkdir()
    monkeypatch.chdir(tmp_path / "project")
    Repo.init(no_scm=True).close()
    with Repo(config={"cache": {"type": request.param, "dir": str(tmp_path / "store")}}) as repo:
        yield repo


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def is_linked(path):
    return path.is_symlink() or path.stat().st_nlink > 1


def assert_sound_cache(repo):
    objects = contents(repo.cache.local.path)
    assert objects
    for path, content in objects.items():
        assert hashlib.md5(content).hexdigest() == path.parent.name + path.stem


def write_every_kind(table):
    events = kstpp.read_events(table)
    write_text("out/page.html", table.to_html())
    write_csv(table, "out/table.csv")
    save_events(events, "out/events.parquet")
    kstpp.fit(events, model="poisson", progress=False).save("out/model")
    with atomic_path("out/figures") as folder:
        write_text(folder / "one.txt", str(len(table)))
    write_result(Path("out/result.json"), {"rows": len(table)})


def test_writing_over_recorded_results_leaves_their_versions_in_the_cache(repo, quakes):
    write_every_kind(quakes)
    Path("out/model/notes.txt").write_text("mine")
    repo.add("out")
    recorded = contents("out")
    assert all(map(is_linked, recorded))
    write_every_kind(quakes[:30])
    kept = {path.name for path, content in contents("out").items() if content == recorded[path]}
    assert kept - {"weights.safetensors"} == {"notes.txt"}
    assert_sound_cache(repo)
    repo.checkout(force=True)
    assert contents("out") == recorded


def test_a_persisted_output_can_be_written_inside_and_outside_its_stage(repo, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(kstpp.__file__).parents[1]))
    code = "from kstpp.files import write_text; write_text('out/result', open('source').read())"
    repo.stage.add(name="copy", cmd=shlex.join([sys.executable, "-c", code]), deps=["source"], outs_persist=["out"])
    for text in ("first", "second"):
        Path("source").write_text(text)
        repo.reproduce()
    assert is_linked(Path("out/result"))
    write_text("out/result", "a deployment's")
    assert_sound_cache(repo)
    assert {b"first", b"second"} <= set(contents(repo.cache.local.path).values())
    repo.checkout(force=True)
    assert Path("out/result").read_text() == "second"


def test_a_users_link_to_a_recorded_file_is_followed_up_to_the_cache(repo):
    Path("table.csv").write_text("old")
    repo.add("table.csv")
    Path("latest.csv").symlink_to("table.csv")
    write_text("latest.csv", "new")
    assert Path("latest.csv").is_symlink()
    assert Path("table.csv").read_text() == "new"
    assert_sound_cache(repo)


def test_a_users_links_to_another_disk_keep_working(tmp_path, quakes):
    disk = tmp_path / "disk"
    (disk / "model").mkdir(parents=True)
    (disk / "page.html").write_text("old")
    links = {"results": disk, "model": disk / "model", "page.html": "disk/page.html", "new.html": "results/new.html"}
    for name, place in links.items():
        (tmp_path / name).symlink_to(place)
    for name in ("results/inside.html", "page.html", "new.html"):
        write_text(tmp_path / name, "new")
    kstpp.fit(kstpp.read_events(quakes), model="poisson", progress=False).save(tmp_path / "model")
    assert all((tmp_path / name).is_symlink() for name in links)
    assert [path.read_text() for path in disk.glob("*.html")] == ["new"] * 3
    assert kstpp.load(disk / "model").name == "poisson"


def test_a_circle_of_links_is_an_error(tmp_path):
    (tmp_path / "a").symlink_to("b")
    (tmp_path / "b").symlink_to("a")
    for name in ("a", "a/inside"):
        with pytest.raises(kstpp.KstppError, match=r"[Cc]hoose another place"):
            write_text(tmp_path / name, "text")


def test_a_failed_block_leaves_the_old_content_and_nothing_else(tmp_path):
    write_text(tmp_path / "page", "old")
    with pytest.raises(ZeroDivisionError), atomic_path(tmp_path / "page") as scratch:
        scratch.write_text("half")
        raise ZeroDivisionError
    assert contents(tmp_path) == {tmp_path / "page": b"old"}


OWNED = ("model/a", "model/b", "report", "forecast/c")
CHANGES = ("open", "os.rename", "os.remove", "os.rmdir", "os.mkdir", "os.link", "ctypes.dlsym")


def write_results(folder, text):
    with whole_folder(folder, OWNED) as new:
        for name in OWNED:
            write_text(new / name, text)


def survives(step, work):
    """Run `work` in a process that dies just before its call of this number to the file system."""
    if not (child := os.fork()):
        calls = itertools.count()
        sys.addaudithook(lambda event, _: event in CHANGES and next(calls) == step and os._exit(9))
        work()
        os._exit(0)
    return not os.waitpid(child, 0)[1]


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
@pytest.mark.parametrize("way", ["exchanged", "set aside", "in use"])
def test_a_kill_at_any_step_leaves_the_old_results_or_the_new(way, tmp_path, monkeypatch):
    if way == "set aside":
        monkeypatch.setattr(files, "_exchange", lambda one, other: False)
    out, ends = tmp_path / "home/out", set()
    for step in itertools.count():
        shutil.rmtree(out.parent, ignore_errors=True)
        write_results(out, "old")
        mine = [out / "notes", out / "model/notes", *[out / "data/events"] * (way == "in use")]
        for path in mine:
            write_text(path, "mine")
        done = survives(step, lambda: write_results(out, "new"))
        if way == "set aside":
            recover(out)
        held = {name: (out / name).read_text() for name in OWNED if (out / name).exists()}
        assert len(set(held.values())) == 1 and set(held) >= set(OWNED[:2] if way == "in use" else OWNED)
        assert {path.read_text() for path in mine} == {"mine"}
        ends.add((held["model/a"], done))
        if done:
            break
    assert ends == {("old", False), ("new", False), ("new", True)}
    assert len(contents(out.parent)) == len(OWNED) + len(mine)
