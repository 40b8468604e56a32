"""The one error that users are meant to see."""

from collections.abc import Iterable
from difflib import get_close_matches


class KstppError(ValueError):
    """A fault that the user can mend. The message gives the place, the cause and the way out."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that names the choice nearest to a misspelt `word`, or all choices if none is near."""
    names = sorted(choices)
    nearest = get_close_matches(word, names, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(names)}."


BREAKDOWNS = (ArithmeticError, MemoryError, RuntimeError, ValueError)
"""What a bad fit can raise, `KstppError` among it. One part of an analysis may end so, and the rest go on."""


def cause_of(error: BaseException) -> str:
    """As a sentence."""
    return ("Out of memory" if isinstance(error, MemoryError) else str(error).partition("\n")[0].rstrip(".")) + "."
