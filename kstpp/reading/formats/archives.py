"""Zip archives and folders: the files in them that could be tables."""

import os
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import NoReturn

from kstpp import limits
from kstpp.errors import KstppError
from kstpp.reading.formats.foreign import zipped_kind
from kstpp.reading.formats.source import Source
from kstpp.reading.options import ReadOptions
from kstpp.reading.paths import SHAPEFILE_PARTS
from kstpp.reading.raw import printable

_NO_TABLES = re.compile(
    r"(?i)(^|/)(\.|__MACOSX/|~\$|thumbs\.db|desktop\.ini|(readme|licen[cs]e|citations?|rights)(\.\w+)?$)"
    r"|\.(pdf|html?|md|rst|rtf|docx?|png|jpe?g|gif|svg|tiff?|py|r|ipynb|ya?ml|lyr|qml|sld|gpkg-(wal|shm))$|/$"
)


@dataclass(frozen=True, eq=False)
class Member:
    name: str
    open: Callable[[], Source]

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name.lower().removesuffix(".gz")).suffix


def recognises(source: Source) -> bool:
    return source.zipped and zipped_kind(source) is None


def read(source: Source, options: ReadOptions) -> NoReturn:
    """An archive is opened with `unpack`, so only one within another comes here."""
    raise KstppError(f"{source.place}: an archive within an archive. Unpack the outer one, and give its folder.")


def unpack(source: Source) -> list[Member]:
    archive = limits.open_archive(source.content, source.place, source.packed)
    known = {name.lower(): name for name in source.members}
    names = _darwin_core(archive, source) or _tables(source.members, source.place)
    return [Member(printable(name), partial(_member, archive, known, source, name)) for name in names]


def in_folder(folder: Path) -> list[Member]:
    """Also those of the folders within, since some sources make one a month."""
    names: list[str] = []
    for root, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        names += [Path(root, name).relative_to(folder).as_posix() for name in files if Path(root, name).is_file()]
        limits.check(str(folder), len(names), "files")
    return [Member(printable(name), partial(Source.of, folder / name)) for name in _tables(names, str(folder))]


def _tables(names: list[str], place: str) -> list[str]:
    limits.check(place, len(names), "files")
    return sorted(
        {name for name in names if not _NO_TABLES.search(name) and not name.lower().endswith(SHAPEFILE_PARTS)}
    )


def _darwin_core(archive: zipfile.ZipFile, source: Source) -> list[str]:
    """GBIF's full download names its table of occurrences, beside the same records as they were sent in."""
    if "meta.xml" not in source.members:
        return []
    description = limits.read_member(archive, "meta.xml", source.place)[: 1 << 16].decode("utf-8", "replace")
    core = re.search(r"<location>\s*([^<\s]+)\s*</location>", description.partition("<core")[2])
    return [core[1]] if core and core[1] in source.members else []


def _member(archive: zipfile.ZipFile, known: dict[str, str], source: Source, name: str) -> Source:
    place = f"{source.place}/{printable(name)}"

    def beside(ending: str) -> bytes | None:
        other = known.get(name.lower().rpartition(".")[0] + ending)
        return None if other is None else limits.read_member(archive, other, place)

    packed = max(1, min(archive.getinfo(name).compress_size, source.packed))
    return Source(limits.gunzipped(limits.read_member(archive, name, place), place, packed), place, packed, beside)
