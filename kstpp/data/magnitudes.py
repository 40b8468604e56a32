"""Whether a mark is an earthquake's magnitude, which its column's name tells."""

import re

from kstpp.data.domain import MarkSummary

_MAGNITUDE = re.compile(r"(mag(nitude)?|m[lwbd]?)([\W_].*)?", re.IGNORECASE)


def is_magnitude(mark: MarkSummary | None) -> bool:
    return mark is not None and is_magnitude_name(mark.name)


def is_magnitude_name(name: str | None) -> bool:
    return name is not None and _MAGNITUDE.fullmatch(name.strip()) is not None
