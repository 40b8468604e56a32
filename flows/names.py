"""The names that params.yaml may give."""

import re
from typing import Annotated

from pydantic import AfterValidator


def _plain_name(name: str) -> str:
    # Names become folders, DVC stage names, parts of dotted keys and words in shell commands.
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,63}", name):
        raise ValueError(f"{name!r} cannot be a name. Start with a letter, then use up to 63 letters, digits, - or _.")
    return name


def _model_name(name: str) -> str:
    return name if re.fullmatch(r"[\w.]+:[\w.]+", name, re.ASCII) else _plain_name(name)


Name = Annotated[str, AfterValidator(_plain_name)]
ModelName = Annotated[str, AfterValidator(_model_name)]
