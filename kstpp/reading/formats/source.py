"""The bytes that a format is given."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePath

from kstpp import limits


@dataclass(frozen=True)
class Source:
    content: bytes
    """Unpacked, if the file was gzipped or in an archive."""
    place: str
    """What messages call the file."""
    packed: int
    """Its size on disk, against which the limits measure what it unpacks to."""
    beside: Callable[[str], bytes | None] = lambda ending: None
    """The file of the same name with another ending, such as `.dbf`."""

    @classmethod
    def of(cls, path: Path) -> "Source":
        def beside(ending: str) -> bytes | None:
            others = [path.with_name(path.stem + own) for own in (ending, ending.upper())]
            return next((limits.read_file(other) for other in others if other.is_file()), None)

        content = limits.read_file(path)
        return cls(limits.gunzipped(content, str(path), len(content)), str(path), len(content), beside)

    @property
    def suffix(self) -> str:
        return PurePath(self.place.lower().removesuffix(".gz")).suffix

    @cached_property
    def start(self) -> bytes:
        """The first bytes, with ASCII letters legible in any Unicode encoding, and line feeds for line ends."""
        legible = self.content[:8192].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
        return legible.replace(b"\r\n", b"\n").replace(b"\r", b"\n")

    @property
    def zipped(self) -> bool:
        return self.content.startswith((b"PK\x03\x04", b"PK\x05\x06"))

    @cached_property
    def members(self) -> list[str]:
        """The names within a ZIP container; none in other files."""
        return limits.open_archive(self.content, self.place, self.packed).namelist() if self.zipped else []

    def check_lines(self) -> None:
        """Before the bytes are decoded, which copies them."""
        lines = self.content.count(b"\n") or self.content.count(b"\r")
        limits.check(self.place, lines - 1, "rows")

    def check_table(self, rows: int, columns: int) -> None:
        """Before a table is built, which has all its cells however few the file fills."""
        limits.check_shape(self.place, rows, columns)
        limits.check_memory(self.place, 16 * rows * columns, self.packed)
