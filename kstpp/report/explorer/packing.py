"""Columns of numbers and a few facts as short text, which `browser/unpack.js` reads back.

The text is base64, so nothing in it can be taken for markup. Inside is a zlib stream: the length of a JSON header,
the header, and each column as whole numbers, their lowest bytes first.
"""

import base64
import json
import math
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Numbers:
    values: np.ndarray
    step: float = 1
    """They are rounded to multiples of this."""
    running: bool = False
    """Whether neighbours are close, so that their differences take less room."""


Columns = dict[str, Numbers]


def step_for(values: np.ndarray, digits: int) -> float:
    """A power of ten that cuts the range of `values` into 10**digits parts or more, if a double can count them."""
    if not values.size:
        return 1.0
    finest = max(float(np.ptp(values)) / 10**digits, 1e-13 * float(np.abs(values).max()))
    return 10.0 ** math.floor(math.log10(finest)) if finest else 1.0


def coded(values: np.ndarray) -> tuple[list[Any], Numbers]:
    """The distinct labels, or numbers to six digits, in order; and the place of each value among them."""
    if values.dtype.kind == "f":
        powers = 10.0 ** (5 - np.floor(np.log10(np.abs(values).clip(1e-290))))
        values = np.rint(values * powers) / powers
    codes, levels = pd.factorize(values, sort=True, use_na_sentinel=False)
    return [None if pd.isna(level) else level for level in levels.tolist()], Numbers(codes)


def pack(facts: dict[str, Any], columns: Columns) -> str:
    encoded = {name: _encoded(column) for name, column in columns.items()}
    layouts = {name: layout for name, (layout, _) in encoded.items()}
    header = json.dumps({"facts": facts, "columns": layouts}, allow_nan=False, separators=(",", ":")).encode()
    whole = b"".join([len(header).to_bytes(4, "little"), header, *(planes for _, planes in encoded.values())])
    return base64.b64encode(zlib.compress(whole, 2)).decode()


def _encoded(column: Numbers) -> tuple[dict[str, Any], bytes]:
    whole = np.rint(np.asarray(column.values, dtype=float) / column.step).astype(np.int64)
    base = 0 if not len(whole) else int(whole[0] if column.running else whole.min())
    whole = np.diff(whole, prepend=base) if column.running else whole - base
    stride = int(np.gcd.reduce(whole)) or 1
    whole //= stride
    if column.running:
        whole = 2 * np.abs(whole) - (whole < 0)
    width = (int(whole.max(initial=0)).bit_length() + 7) // 8
    layout = {"count": len(whole), "width": width, "base": base, "stride": stride}
    planes = whole.astype("<i8").view(np.uint8).reshape(-1, 8)[:, :width].T
    return layout | {"step": column.step, "running": column.running}, planes.tobytes()
