"""The runs of a field study: one for each real set and seed, and one for each town that measures the usual cost."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kstpp.data.downloads import MIRROR
from kstpp.errors import KstppError

from ..params import PARAMS, FieldSet, Study, choose
from .datasets import study_folder
from .sources import model_code, step_code
from .stamps import digest, is_current

CATALOGS = Path("data/.catalogs")


@dataclass(frozen=True)
class AnalysisJob:
    name: str
    source: FieldSet | int
    """A real set, or the number of events of a simulated town."""
    seed: int
    limits: tuple[float, float]
    """In GB and in CPU minutes."""
    code: str
    root: Path
    variants: dict[str, dict[str, Any]] | None = None
    """With these, the run is the set's ablation, and no `kstpp analyse`."""

    def __str__(self) -> str:
        return f"{self.name}, {'variants' if self.variants else f'seed {self.seed}'}"

    def folder(self, kind: str) -> Path:
        """This run's folder of `analyses` or `checkpoints`."""
        return self.root / kind / self.name / ("variants" if self.variants else str(self.seed))

    def files(self) -> list[Path]:
        """The events of a real set, and any region."""
        own = self.source
        return [] if isinstance(own, int) else [_locate(name) for name in (own.file, own.region) if name]

    def inputs(self) -> str:
        options = self.source if isinstance(self.source, int) else self.source.options
        return digest(self.files(), options, self.seed, self.limits, self.code, self.variants)

    def is_done(self) -> bool:
        return is_current(self.folder("analyses"), self.inputs())


def analysis_jobs(name: str, study: Study, only: str | None = None) -> list[AnalysisJob]:
    if (field := study.field) is None:
        raise KstppError(f"{PARAMS}: the study {name!r} has no key field. Name one that has.")
    sources: dict[str, FieldSet | int] = {f"town-{events}": events for events in field.towns} | field.sets
    code, limits = digest(step_code("field"), model_code("kstpp"), model_code("sthp")), (field.memory, field.minutes)
    jobs = []
    for label in choose(only, sources, "set"):
        source = sources[label]
        seeds = [0] if isinstance(source, int) else source.seeds or field.seeds
        jobs += [AnalysisJob(label, source, seed, limits, code, study_folder(name)) for seed in seeds]
        if field.variants and not isinstance(source, int):
            jobs.append(AnalysisJob(label, source, seeds[0], limits, code, study_folder(name), field.variants))
    return jobs


def _locate(name: str) -> Path:
    """A file that is nowhere is given as it should be placed."""
    mirrored = Path(os.environ.get(MIRROR, "").strip() or CATALOGS).expanduser() / name
    return mirrored if mirrored.is_file() and not (CATALOGS / name).is_file() else CATALOGS / name
