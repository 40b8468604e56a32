"""The runs of a calibration: one for each simulated world."""

from dataclasses import dataclass, replace
from pathlib import Path

from kstpp.errors import KstppError
from kstpp.simulation.worlds import REAL, WORLDS

from ..schema import PARAMS, Study, choose
from .catalogs import set_files
from .datasets import study_folder
from .results import digest
from .sources import model_code, step_code


@dataclass(frozen=True)
class WorldJob:
    group: str
    number: int
    kind: str
    events: int
    seed: int
    checks: bool
    code: str
    root: Path
    files: tuple[Path, ...] = ()
    """Of the real set that it is made from, which is read with `options`."""
    options: str = ""

    def __str__(self) -> str:
        return f"world {self.number} of {self.group} ({self.kind})"

    def folder(self, kind: str) -> Path:
        """This run's folder of `worlds` or `checkpoints`."""
        return self.root / kind / self.group / str(self.number)

    @property
    def result(self) -> Path:
        return self.folder("worlds") / "result.json"

    def plan(self) -> str:
        """All that decides the run, but for the files."""
        return digest(self.kind, self.events, self.seed, self.checks, self.options, self.code)

    def identity(self) -> str:
        return digest(self.plan(), self.files)


def world_jobs(name: str, study: Study, group: str | None = None) -> list[WorldJob]:
    """The worlds of one group, or of all, so ordered that any first part holds each group in proportion.

    A world depends on its group's name and its number, so a larger count begins with the same worlds.
    """
    if study.calibration is None:
        raise KstppError(f"{PARAMS}: the study {name!r} has no key calibration. Name one that has.")
    code, placed = digest(step_code("calibrate"), model_code("kstpp")), []
    for label in choose(group, study.calibration.worlds, "group of worlds"):
        worlds = study.calibration.worlds[label]
        backgrounds = worlds.backgrounds or WORLDS
        # Groups start at different backgrounds, so that short ones do not all take the same few.
        offset = _number(study.calibration.seed, label)
        for number in range(worlds.count):
            turn, step = divmod(number, len(backgrounds))
            influence = worlds.influences[(step + turn) % len(worlds.influences)]
            background = backgrounds[(offset + step) % len(backgrounds)]
            kind = f"{background}+{influence}".removesuffix("+none")
            seed = _number(study.calibration.seed, label, number)
            job = WorldJob(label, number, kind, worlds.events, seed, worlds.checks, code, study_folder(name))
            if background.startswith(REAL):
                real = study.calibration.sets[background.removeprefix(REAL)]
                job = replace(job, files=set_files(name, real), options=real.options)
            placed.append(((number + 0.5) / worlds.count, job))
    return [job for _, job in sorted(placed, key=lambda pair: pair[0])]


def _number(*parts: object) -> int:
    return int(digest(*parts)[:8], 16)
