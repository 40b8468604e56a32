"""Copies of a monitor's files as they were at a run, and the checks that keep a broken source out."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import numpy as np

from kstpp.data.dates import show_time
from kstpp.data.downloads import download
from kstpp.errors import KstppError
from kstpp.reading.paths import expand, files_behind
from kstpp.reading.stages import understand

from ..machinery.results import digest
from .periods import MONITORS, frame_of, reading_until
from .settings import Monitor

_LOST_SHARE, _QUIET_GAPS = 0.01, 2.0
_REMEDY = "Nothing was changed. Mend the source and run again; or, if it is right as it is, pass --accept."


@dataclass
class Snapshot:
    """Each source goes into a folder that is named for its content, so an unchanged one is stored once."""

    name: str
    scratch: Path
    folders: dict[Path, Path] = field(default_factory=dict)
    """Where each is to go, and where it waits until it has been checked."""

    def take(self, source: str) -> str:
        """The same source within its snapshot. It may end in a layer or in names, after colons."""
        waiting = self.scratch / str(len(list(self.scratch.iterdir())))
        waiting.mkdir()
        inner = _download(source, waiting) if source.startswith(("http://", "https://")) else _copy(source, waiting)
        files = sorted(path for path in waiting.rglob("*") if path.is_file())
        folder = MONITORS / self.name / "snapshots" / digest([(each.name, each) for each in files])[:16]
        self.folders[folder] = waiting
        return (folder / inner).as_posix()

    def waiting(self, source: str) -> str:
        """Where a source that was taken can be read now."""
        folder = next(folder for folder in self.folders if Path(source).is_relative_to(folder))
        return str(self.folders[folder] / Path(source).relative_to(folder))

    def keep(self) -> None:
        for folder, waiting in self.folders.items():
            if not folder.exists():
                waiting.replace(folder)


@contextmanager
def snapshot_of(name: str, settings: Monitor) -> Iterator[tuple[Snapshot, Monitor]]:
    """The snapshot, and the settings with its paths."""
    (home := MONITORS / name / "snapshots").mkdir(parents=True, exist_ok=True)
    for left in home.glob(".new-*"):
        shutil.rmtree(left)
    with tempfile.TemporaryDirectory(prefix=".new-", dir=home) as scratch:
        snapshot, values = Snapshot(name, Path(scratch)), settings.model_dump(mode="json", exclude_defaults=True)
        for key in values.keys() & {"file", "areas", "covariate", "exposure"}:
            given = values[key]
            values[key] = list(map(snapshot.take, given)) if isinstance(given, list) else snapshot.take(given)
        if isinstance(region := settings.read.region, str) and files_behind(region):
            values["read"]["region"] = snapshot.take(region)
        yield snapshot, Monitor.parse(values, name)


def examine(
    snapshot: Snapshot, settings: Monitor, end: float, before: dict[str, Any] | None
) -> tuple[dict, str | None]:
    """What the next run will compare the source with; and why it looks broken, if it does."""
    file, frame = snapshot.waiting(settings.file), frame_of(settings)
    reading = understand(file, reading_until(settings, end).model_copy(update={"region": None}))
    if reading.events.frame.dated != frame.dated or len(reading.events) > 1:
        remedy = "Give dates and a date as `start`, or plain times and a number; and `sequence: none` under `read`."
        raise KstppError(f"{snapshot.name}: a monitor needs one record, on the clock of its periods. {remedy}")
    times = np.sort(reading.events[0].as_recorded[:, 0])
    rows = len(times) if reading.table is None else len(reading.table.cells)
    facts = {"rows": rows, "events": len(times), "until": end, "whole_lines": all(map(_ends_a_line, expand([file])))}
    fault = None
    if end - times[-1] > _QUIET_GAPS * np.diff(times).max(initial=reading.events.resolution[0]):
        fault = (
            f"its last event is at {show_time(times[-1], frame)}, far longer before {show_time(end, frame)} than any "
            "gap so far. It may be stale or cut short; if records always come late, set `delay`"
        )
    if before is not None:
        if (lost := before["events"] - int((times < before["until"]).sum())) > _LOST_SHARE * before["events"] + 1:
            fault = (
                f"it has lost {lost:,} of its {before['events']:,} events before {show_time(before['until'], frame)}"
            )
        if rows < before["rows"]:
            fault = f"it has shrunk from {before['rows']:,} rows to {rows:,}"
        if before["whole_lines"] and not facts["whole_lines"]:
            fault = "it ends within a line, as if it was cut short"
    return facts, fault and f"The source of {snapshot.name} looks broken: {fault}. {_REMEDY}"


def _ends_a_line(path: Path) -> bool:
    if path.suffix.lower() not in (".csv", ".tsv", ".txt", ".jsonl", ".ndjson") or not path.stat().st_size:
        return False
    with path.open("rb") as file:
        file.seek(-1, 2)
        return file.read() in b"\r\n"


def _download(url: str, folder: Path) -> str:
    name = re.sub(r"[^\w.-]", "_", Path(unquote(urlsplit(url).path)).name).lstrip(".") or "events"
    download(url, folder / name)
    return name


def _copy(source: str, folder: Path) -> str:
    path = source
    while not (files := files_behind(path) if Path(path).expanduser().exists() or ":" not in path else []):
        if ":" not in path:
            raise KstppError(f"{source}: there is no such file. Check the monitor in params.yaml.")
        path = path.rpartition(":")[0]
    if len({file.name for file in files}) < len(files):
        raise KstppError(f"{source}: two of its files have one name. Rename one, or give a narrower pattern.")
    for file in files:
        shutil.copyfile(file, folder / file.name)
    return (Path(path).name if Path(path).expanduser().is_file() else ".") + source[len(path) :]
