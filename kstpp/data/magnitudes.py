"""Whether a mark is an earthquake's magnitude, which its name tells. `--magnitude` gives any column that name."""

import re

from kstpp.data.domain import MarkSummary

_SCALE = r"m(?:w[wcrbp]?|l[vhr]?|b(?:[ _]?lg)?|s(?:[ _]?20|z)?|d|j(?:ma)?|h|e)?"
_ABOUT = r"err|unc|sig|type|nst|source|author|count|field"
_MAGNITUDE = re.compile(
    rf"(?!.*(?:{_ABOUT}))(?:(?:(?:{_SCALE}|moment|local|pref\w*)[\W_]*)?mag(?:nitud[eo]?)?(?:[\W_].*)?"
    rf"|{_SCALE}(?:\s*[(\[].*|[\W_]+(?:{_SCALE}|hom|pref\w*|value))?)",
    re.IGNORECASE,
)
"""The word, or the name of a scale with nothing beside it but a remark in brackets."""


def is_magnitude(mark: MarkSummary | None) -> bool:
    return mark is not None and is_magnitude_name(mark.name)


def is_magnitude_name(name: str | None) -> bool:
    return name is not None and _MAGNITUDE.fullmatch(name.strip()) is not None
