"""Where a study finds its input files: the user's own, and public catalogs that it downloads."""

import os
from collections.abc import Iterable
from pathlib import Path

from kstpp.data.catalogs import catalog_of
from kstpp.data.downloads import MIRROR, current_mirror
from kstpp.errors import KstppError
from kstpp.reading.paths import files_behind

from ..schema import FieldSet, OwnFile, Study

BY_HAND = Path("data/.catalogs")


def catalog_folder(study: str, name: str) -> Path:
    return Path("data", study, "catalogs", name)


def public_name(path: str | Path) -> str | None:
    """The catalog that a path within `BY_HAND` stands for, unless the user has put a file there."""
    path = Path(path)
    return (
        catalog_of(path.relative_to(BY_HAND).as_posix()) if path.is_relative_to(BY_HAND) and not path.exists() else None
    )


def located(study: str, path: str | Path) -> Path:
    return catalog_folder(study, name) / Path(path).name if (name := public_name(path)) else Path(path)


def field_file(study: str, name: str) -> Path:
    """A file that is nowhere is given as it should be placed."""
    path, mirrored = located(study, BY_HAND / name), Path(current_mirror() or BY_HAND).expanduser() / name
    return mirrored if path == BY_HAND / name and not path.is_file() and mirrored.is_file() else path


def set_files(study: str, real: FieldSet) -> tuple[Path, ...]:
    """The events, and any region."""
    return tuple(field_file(study, path).absolute() for path in (real.file, real.region) if path)


def check_present(study: str, files: Iterable[Path]) -> None:
    if lacking := dict.fromkeys(os.path.relpath(file) for file in files if not file.is_file()):
        remedy = f"Put the files there, or set {MIRROR} to a folder that holds them as {BY_HAND} would."
        raise KstppError(f"The study {study} lacks {', '.join(lacking)}. {remedy}")


def with_located_files(study: str, spec: OwnFile) -> OwnFile:
    file, region = (
        str(located(study, each)) if isinstance(each, str) and public_name(each) else each
        for each in (spec.file, spec.read.region)
    )
    return spec.model_copy(update={"file": file, "read": spec.read.model_copy(update={"region": region})})


def input_files(study: str, spec: OwnFile) -> list[Path]:
    """Those of the events, the region and the covariates, with their side files."""
    spec = with_located_files(study, spec)
    files = [file for name in (spec.file, *spec.covariate_sources) for file in files_behind(name) or [Path(name)]]
    if isinstance(region := spec.read.region, str):
        files += [Path(region)] if Path(region).is_relative_to(catalog_folder(study, "")) else files_behind(region)
    return list(dict.fromkeys(files))


def catalogs_of(study: Study) -> list[str]:
    """The public ones that it must download."""
    paths: list[object] = [each for spec in study.datasets.files.values() for each in (spec.file, spec.read.region)]
    for spec in own.sets.values() if (own := study.field or study.calibration) else ():
        paths += [str(BY_HAND / name) for name in (spec.file, spec.region) if name]
    return list(dict.fromkeys(filter(None, (public_name(path) for path in paths if isinstance(path, str)))))
