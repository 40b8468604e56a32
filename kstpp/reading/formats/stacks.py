"""Formats that hold one array a sequence: npz, npy, pickles, and arrays in memory."""

import io
import zipfile
import zlib
from collections.abc import Mapping
from tokenize import TokenError
from typing import Any

import numpy as np
import pandas as pd

from kstpp import limits
from kstpp.errors import KstppError
from kstpp.reading.formats.source import Source
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import RawTable, quoted


def recognises(source: Source) -> bool:
    zipped = bool(source.members) and all(name.endswith(".npy") for name in source.members)
    return zipped or source.content.startswith(b"\x93NUMPY")


def read(source: Source, options: ReadOptions) -> RawTable:
    content, place = source.content, source.place
    try:
        loaded = np.load(io.BytesIO(content), allow_pickle=False)
        arrays = {"0": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except (
        ValueError,
        OSError,
        EOFError,
        MemoryError,
        RuntimeError,
        TokenError,
        SyntaxError,
        TypeError,
        OverflowError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        cause = (
            "it holds Python objects, and loading those could run code" if "pickle" in str(error) else "it is damaged"
        )
        raise KstppError(f"{place}: cannot be read ({cause}). Save one (N, 3) array of numbers a sequence.") from None
    limits.check_memory(place, sum(32 * np.size(array) for array in arrays.values()), source.packed)
    if len(arrays) == 1 and np.ndim(only := next(iter(arrays.values()))) == 3:
        limits.check(place, len(only), "sequences")
        return stack(dict(enumerate(only)), place, "NumPy arrays")
    return stack(arrays, place, "NumPy arrays")


def stack(arrays: Mapping[Any, Any], place: str, format: str) -> RawTable:
    """The plain table of (N, 3) arrays; a fourth column is called `mark`. An empty sequence gets one blank row."""
    limits.check(place, len(arrays), "sequences")
    limits.check(place, sum(len(array) for array in arrays.values() if getattr(array, "ndim", 0)), "rows")
    parts = [_checked(array, f"{place}, array {quoted(str(name))}") for name, array in arrays.items()]
    lengths = [len(part) for part in parts]
    limits.check(place, sum(lengths), "rows")
    frame = pd.DataFrame(np.concatenate([np.empty((0, 4)), *parts]), columns=["t", "x", "y", "mark"])
    if len(arrays) > 1:
        frame["sequence"] = np.repeat(list(arrays), lengths)
    frame = frame.drop(columns="mark") if frame["mark"].isna().all() else frame
    return RawTable.from_frame(frame, place, format, numbered=len(arrays) > 1)


def _checked(values: Any, place: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise KstppError(f"{place}: its rows differ in length. Give an (N, 3) array of t, x, y.") from None
    if array.size == 0:
        return np.full((1, 4), np.nan)
    if array.ndim != 2 or array.shape[1] not in (3, 4) or array.dtype.kind not in "iuf":
        raise KstppError(f"{place}: has shape {array.shape} and type {array.dtype}. Give (N, 3) numbers: t, x, y.")
    return np.column_stack([array, np.full((len(array), 4 - array.shape[1]), np.nan)])
