"""The bytes that a format is given."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path, PurePath

from kstpp import limits


@dataclass(frozen=True)
class Source:
    content: bytes
    """Unpacked, if the file was gzipped."""
    place: str
    """What messages call the file."""

    @classmethod
    def of(cls, path: Path) -> "Source":
        return cls(limits.read_bytes(path), str(path))

    @property
    def suffix(self) -> str:
        return PurePath(self.place.lower().removesuffix(".gz")).suffix

    @cached_property
    def start(self) -> bytes:
        """The first bytes, with ASCII letters legible in any Unicode encoding."""
        return self.content[:4096].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")

    @cached_property
    def members(self) -> list[str]:
        """The names within a ZIP container; none in other files."""
        zipped = self.content.startswith((b"PK\x03\x04", b"PK\x05\x06"))
        return limits.open_archive(self.content, self.place).namelist() if zipped else []
