"""Pickles of plain lists of numbers, read without running anything."""

import pickle
import pickletools
import re
from itertools import chain

import numpy as np

from kstpp import limits
from kstpp.arrays import Floats
from kstpp.errors import KstppError

_STRUCTURE = "PROTO FRAME STOP MARK EMPTY_LIST LIST APPEND APPENDS EMPTY_TUPLE TUPLE TUPLE1 TUPLE2 TUPLE3"
_VALUES = "FLOAT BINFLOAT INT BININT BININT1 BININT2 LONG LONG1 MEMOIZE GET BINGET LONG_BINGET"
_STORES = frozenset(("PUT", "BINPUT", "LONG_BINPUT"))
_LISTS = frozenset(("EMPTY_LIST", "LIST", "TUPLE", "TUPLE1", "TUPLE2", "TUPLE3"))
_PLAIN = frozenset(f"{_STRUCTURE} {_VALUES}".split()) | _STORES


def read_pickle(content: bytes, place: str, packed: int | None = None) -> list[Floats]:
    """Sequences of `[t, x, y]`. The pickle is loaded only if each of its instructions makes a list or a number."""
    packed, lists = packed or len(content), 0
    limits.check_memory(place, 8 * len(content), packed)
    try:
        for instruction, argument, position in pickletools.genops(content):
            # The loader allocates its memo up to any index that it is given.
            if instruction.name not in _PLAIN or (instruction.name in _STORES and (argument or 0) > (position or 0)):
                raise ValueError("it holds other objects, and loading those could run code")
            # An event takes six bytes or more, so the other lists are sequences.
            if instruction.name in _LISTS and (lists := lists + 1) % 4096 == 0:
                limits.check(place, lists - (position or 0) // 6, "sequences")
        sequences = pickle.loads(content)
        # A pickle can repeat one list by reference, so its size says little about the number of events.
        limits.check(place, len(sequences), "sequences")
        limits.check(place, rows := sum(map(len, sequences)), "rows")
        limits.check_memory(place, 100 * rows, packed)
        if any(len(event) != 3 for event in chain.from_iterable(sequences)):
            raise ValueError("an event does not have three numbers")
        return [np.fromiter(map(float, chain.from_iterable(own)), float).reshape(-1, 3) for own in sequences]
    except KstppError:
        raise
    except (ValueError, TypeError, OverflowError, LookupError, AttributeError, EOFError, pickle.PickleError) as error:
        remedy = "Save the events as CSV, Parquet or npz."
        cause = "it is damaged" if re.search(r"b['\"]|\\x|[^ -~]", str(error)) else str(error)[:200]
        raise KstppError(f"{place}: not a pickle of plain lists of [t, x, y] ({cause}). {remedy}") from None
