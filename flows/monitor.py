"""Bring a monitor up to date with DVC. The command line and the deployments both come here."""

import shutil
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from ruamel.yaml import YAML

from kstpp.data.dates import show_time
from kstpp.errors import KstppError
from kstpp.files import atomic_path

from .machinery.results import digest, write_result
from .machinery.sources import git_state, whole_code
from .monitoring.page import write_page
from .monitoring.periods import (
    FIT,
    ISSUED,
    MONITORS,
    PLAN,
    SCORES,
    Period,
    cutoff,
    due,
    frame_of,
    issued_periods,
    label_of,
    time_of_run,
)
from .monitoring.settings import Monitor
from .monitoring.snapshots import examine, snapshot_of
from .params import read_params
from .repro import Call, Dvc

_RESCORED = 6
"""So many closed windows are scored again at each period, since their rows may have come late."""
_NOT_OF_A_PERIOD = {"schedule", "public", "start"}


def monitor(
    name: str, as_of: str | None = None, accept: bool = False, public: bool = False, call: Call | None = None
) -> Path | None:
    """Issue each forecast that is due, in order. Returns the page, if there is a forecast."""
    settings = read_params().monitor(name)
    now, frame = time_of_run(as_of, settings), frame_of(settings)
    (folder := MONITORS / name).mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        print(f"Another run of {name} is at work. Waiting for it.", flush=True)
        lock.acquire()
    try:
        if windows := due(name, settings, issued := issued_periods(name), now):
            _issue(name, settings, issued, windows, now, accept, Dvc(call))
        elif issued:
            print(f"{name} is up to date. Its next period starts at {show_time(issued[-1].plan['end'], frame)}.")
        else:
            print(f"The first period of {name} starts at {settings.start}. Nothing is due.")
            return None
        return write_page(issued, frame, public or settings.public)
    finally:
        lock.release()


def _issue(
    name: str,
    settings: Monitor,
    issued: list[Period],
    windows: list[tuple[float, float]],
    now: float,
    accept: bool,
    dvc: Dvc,
) -> None:
    """Each period joins `issued` as it is done."""
    frame, end = frame_of(settings), cutoff(name, settings, windows[-1][0])
    with snapshot_of(name, settings) as (snapshot, frozen):
        source, fault = examine(snapshot, frozen, end, issued[-1].plan["source"] if issued else None)
        if fault and not accept:
            raise KstppError(fault)
        snapshot.keep()
    if dvc("--wait-for-lock", "add", "--quiet", *map(str, snapshot.folders)):
        raise KstppError("DVC could not keep the snapshot; its error is above.")
    shared: dict[str, Any] = {
        "settings": frozen.model_dump(mode="json", exclude_defaults=True, exclude=_NOT_OF_A_PERIOD),
        "snapshots": sorted(folder.as_posix() for folder in snapshot.folders),
        "source": source,
        "code": whole_code(settings.model),
    }
    shared["settings"] |= {} if frame.dated else {"start": settings.start}
    for start, end in windows:
        period, known = Period(MONITORS / name / label_of(start, frame)), cutoff(name, settings, start)
        for left in (path.parent for path in period.folder.parent.glob(f"*/{PLAN}")):
            if left != period.folder and not Period(left).issued:
                shutil.rmtree(left)
        plan: dict[str, Any] = {"number": len(issued) + 1, "start": start, "end": end, "cutoff": known}
        plan["seed"] = int(digest(settings.seed, period.folder.name)[:8], 16)
        plan["previous"] = issued[-1].folder.name if issued else None
        plan["closed"] = [each.folder.name for each in issued if each.plan["end"] <= known][-_RESCORED:]
        write_result(period.folder / PLAN, plan | shared)
        # Each stage alone, since DVC would otherwise make again any earlier period that was not pulled.
        stages = _write_stages(period)
        if dvc("--wait-for-lock", "repro", "--single-item", *stages):
            raise KstppError(
                f"The forecast of {name} from {show_time(start, frame)} was not issued; the error is above."
            )
        record = {"as_of": show_time(now, frame), "late": bool(now >= end)} | git_state(Path())
        write_result(period.folder / ISSUED, period.read("forecast/provenance.json") | record)
        issued.append(period)
        print(f"Issued {period.folder / 'forecast'}. {period.read(FIT)['sentence']}", flush=True)


def _write_stages(period: Period) -> list[str]:
    plan, own = period.plan, period.folder.as_posix()
    home, inputs = period.folder.parent.as_posix(), [f"{own}/{PLAN}", *plan["snapshots"]]

    def stage(step: str, deps: list[str], outs: list[str], in_git: list[str]) -> dict[str, Any]:
        return {
            "cmd": f"python -m {__package__} period {period.name} {period.folder.name} {step}",
            "wdir": "../../..",
            "deps": inputs + deps,
            "outs": [f"{own}/{name}" for name in outs] + [{f"{own}/{name}": {"cache": False}} for name in in_git],
        }

    earlier = [] if plan["previous"] is None else [f"{home}/{plan['previous']}/model"]
    stages = {
        "fit": stage("fit", earlier, ["model"], [FIT]),
        "score": stage(
            "score", [f"{own}/model", *(f"{home}/{each}/forecast" for each in plan["closed"])], [], [SCORES]
        ),
        "forecast": stage("forecast", [f"{own}/{name}" for name in ("model", FIT, SCORES)], ["forecast", "public"], []),
    }
    with atomic_path(period.folder / "dvc.yaml") as scratch:
        YAML().dump({"stages": stages}, scratch)
    return [f"{own}/dvc.yaml:{name}" for name in stages]
