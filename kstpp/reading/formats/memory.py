"""Sources that are no files: DataFrames and arrays."""

from typing import Any

import numpy as np
import pandas as pd

from kstpp import limits
from kstpp.errors import KstppError
from kstpp.reading.formats.stacks import stack
from kstpp.reading.raw import RawTable


def from_object(source: Any) -> RawTable:
    if isinstance(source, pd.DataFrame):
        return from_frame(source, "The DataFrame", "DataFrame")
    if isinstance(source, np.ndarray | list | tuple):
        many = len(source) and (np.ndim(source[0]) == 2 or np.size(source[0]) == 0)
        return stack(dict(enumerate(source if many else [source])), "The arrays", "arrays")
    raise KstppError(f"Cannot read events from a {type(source).__name__}. Give a path, a DataFrame or arrays.")


def from_frame(frame: pd.DataFrame, place: str, format: str) -> RawTable:
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None and "time" not in frame.columns:
        frame = frame.rename_axis("time")
    if levels := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(levels)
    limits.check_shape(place, *frame.shape)
    return RawTable.from_frame(frame, place, format)
