"""The files that a list of names and patterns stands for. Light, so that a command can check them before it starts."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

from kstpp.errors import KstppError

SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg", ".sbn", ".sbx", ".qix", ".qpj", ".qmd", ".shp.xml")


def expand(named: Iterable[str | os.PathLike[str]]) -> list[Path]:
    """Each file once. A name that exists is no pattern, and any part of a shapefile stands for the whole."""
    found: dict[str, Path] = {}
    for name in (os.path.expanduser(name) for name in named):  # noqa: PTH111 (Path raises for an unknown user)
        matches = [name]
        if glob.escape(name) != name and not os.path.lexists(name) and not name.startswith(("http:", "https:")):
            matches = sorted(glob.glob(name, recursive=True))  # noqa: PTH207 (the pattern may be absolute)
            if not matches:
                raise KstppError(f"{name}: there is no such file. None fits it as a pattern either; check the folder.")
        for match in map(_whole, matches):
            found.setdefault(os.path.realpath(match), Path(match))
    return list(found.values())


def files_behind(name: str) -> list[Path]:
    """Every file on which the events or the region under this name depend; none if it is no path."""
    names = [os.path.expanduser(name), name.rpartition(":")[0]]  # noqa: PTH111 (the second is for FILE:LAYER)
    found = list(filter(os.path.exists, names))[:1] or glob.glob(names[0], recursive=True)  # noqa: PTH207
    files: list[Path] = []
    for path in map(Path, map(_whole, found)):
        parts = SHAPEFILE_PARTS if path.suffix.lower() == ".shp" else ()
        beside = [path.with_name(path.stem + own) for part in parts for own in (part, part.upper())]
        files += filter(Path.is_file, [path, *beside, *(path.rglob("*") if path.is_dir() else ())])
    return sorted(files)


def _whole(name: str) -> str:
    stems = [name[: -len(part)] for part in SHAPEFILE_PARTS if name.lower().endswith(part)]
    mains = [stem + suffix for stem in stems for suffix in (".shp", ".SHP")]
    return next(filter(os.path.isfile, mains), name)
