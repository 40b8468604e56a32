"""The runs of a field study: one for each real set and seed, and one for each town that measures the usual cost."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from kstpp.errors import KstppError

from ..schema import PARAMS, FieldSet, Study, choose
from .catalogs import set_files
from .datasets import study_folder
from .results import digest
from .sources import Code, model_code, step_code


@dataclass(frozen=True)
class AnalysisJob:
    name: str
    source: FieldSet | int
    """A real set, or the number of events of a simulated town."""
    files: tuple[Path, ...]
    """The events of a real set, and any region."""
    limits: tuple[float, float]
    """In GB and in CPU minutes."""
    code: dict[str, Code]
    root: Path
    seed: int
    variants: dict[str, dict[str, Any]] | None = None
    """With these, the run is the set's ablation, and no `kstpp analyse`."""

    def __str__(self) -> str:
        return f"{self.name}, {'variants' if self.variants else f'seed {self.seed}'}"

    def folder(self, kind: str) -> Path:
        """This run's folder of `analyses` or `checkpoints`."""
        return self.root / kind / self.name / ("variants" if self.variants else str(self.seed))

    def plan(self) -> dict[str, Any]:
        """All that decides the run, but for the files."""
        source = self.source if isinstance(self.source, int) else self.source.options
        return {
            "source": source,
            "seed": self.seed,
            "limits": self.limits,
            "variants": self.variants,
            "code": self.code,
        }

    def identity(self) -> str:
        return digest(self.plan(), self.files)


def analysis_jobs(name: str, study: Study, only: str | None = None) -> list[AnalysisJob]:
    if (field := study.field) is None:
        raise KstppError(f"{PARAMS}: the study {name!r} has no key field. Name one that has.")
    sources: dict[str, FieldSet | int] = {f"town-{events}": events for events in field.towns} | field.sets
    code = {"step": step_code("field"), **{key: model_code(key) for key in ("kstpp", "sthp", "etas")}}
    jobs: list[AnalysisJob] = []
    for label in choose(only, sources, "set"):
        source = sources[label]
        seeds, files = ([0], ()) if isinstance(source, int) else (source.seeds or field.seeds, set_files(name, source))
        job = partial(AnalysisJob, label, source, files, (field.memory, field.minutes), code, study_folder(name))
        jobs += map(job, seeds)
        if field.variants and not isinstance(source, int):
            jobs.append(job(seeds[0], field.variants))
    return jobs
