"""Numbers as people write them."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from kstpp.arrays import Bools, Floats
from kstpp.reading.raw import Column

NO_DATA = 1e30
"""Larger numbers, such as the 3.4e38 of GIS exports, stand for no value."""
_PLAIN = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_SEXAGESIMAL = r"^([+-]?)(\d+)\s*[°d:]\s*(\d+(?:[.,]\d+)?)\s*['\u2032m:]?\s*(?:(\d+(?:[.,]\d+)?)\s*[\"\u2032's]*)?$"


def _grouped(sign: str) -> str:
    """A number whose thousands are set off by `sign`, such as 1,234.5."""
    return rf"[+-]?[1-9]\d{{0,2}}(?:[{sign}]\d{{3}})+(?:[{_other(sign)}]\d*)?"


def _other(sign: str) -> str:
    return "," if sign == "." else "."


def _proves(text: pd.Series, sign: str) -> Bools:
    """The cells in which `sign` can only be a decimal sign."""
    number = rf"[+-]?(?:\d*|[1-9]\d{{0,2}}(?:[{_other(sign)}]\d{{3}})+)[{sign}]\d+(?:[eE][+-]?\d+)?"
    return (_matches(text, number) & ~_matches(text, _grouped(sign))) | _matches(
        text, rf"[+-]?[1-9]\d{{0,2}}(?:[{_other(sign)}]\d{{3}}){{2,}}"
    )


def _matches(text: pd.Series, pattern: str) -> Bools:
    return text.str.fullmatch(f"(?:{pattern})", na=False).to_numpy(dtype=bool)


@dataclass(frozen=True)
class Notation:
    """What a file shows about its decimal sign."""

    given: str | None = None
    seen: frozenset[str] = frozenset()
    """The signs that some cell proves."""
    semicolons: bool = False

    @classmethod
    def of(cls, columns: list[Column], given: str | None, semicolons: bool) -> "Notation":
        samples = [column.sample() for column in columns if column.is_text]
        seen = frozenset(sign for sign in ".," if any(_proves(sample, sign).any() for sample in samples))
        return cls(given, seen, semicolons)


def parse_numbers(column: Column, notation: Notation, degrees: bool = False) -> Floats:
    """The column as floats, with NaN where a cell has no value. A cell that is not a number is an error."""
    if not column.is_text:
        if column.cells.dtype.kind not in "iuf":
            raise column.fault(~column.blank, "not a number. Name another column.")
        return _finite(column.cells.to_numpy(dtype=float, na_value=np.nan))
    if notation.given != "," and "," not in notation.seen and not notation.semicolons:
        with suppress(pa.ArrowInvalid):
            return _cast(column.cells)
    text = _tidy(column.cells, degrees)
    sign = _decimal_sign(column, text, notation, degrees)
    if not degrees and (grouped := _matches(text, _grouped(_other(sign)))).any():
        text = text.mask(grouped, text.str.replace(_other(sign), "", regex=False))
    wrong = ~column.blank & ~_matches(text, _PLAIN.replace(r"\.", f"[{sign}]"))
    if wrong.any():
        doubt = f" with the decimal sign {sign!r}" if _matches(text[wrong][:1], r"[+-]?[\d.,]+").all() else ""
        raise column.fault(wrong, f"not a number{doubt}. Correct the cell, or empty it to leave the value out.")
    return _cast(text.str.replace(",", ".", regex=False))


def is_numeric(column: Column) -> bool:
    """Whether most cells are numbers, in any notation."""
    if not column.is_text:
        return column.cells.dtype.kind in "iuf"
    sample = _tidy(column.sample(), False)
    number = "|".join([_PLAIN.replace(r"\.", "[.,]"), _grouped("."), _grouped(",")])
    return not len(sample) or _matches(sample, number).mean() > 0.5


def _cast(text: pd.Series) -> Floats:
    return _finite(pa.array(text).cast(pa.float64()).to_numpy(zero_copy_only=False))


def _finite(values: Floats) -> Floats:
    return np.where(np.abs(values) < NO_DATA, values, np.nan)


def _tidy(cells: pd.Series, degrees: bool) -> pd.Series:
    """Undo typography, spaced thousands, accountants' negatives and, in degrees, compass letters and minutes."""
    odd = cells.notna().to_numpy() & ~_matches(cells, r"[+-]?[0-9.,]+(?:[eE][+-]?[0-9]+)?")
    if not odd.any():
        return cells
    text = cells[odd].str.replace("º", "°").str.normalize("NFKC").str.replace("[\u2212\u2012\u2013]", "-", regex=True)
    text = text.str.replace(r"^'|^=\"(.*)\"$", r"\1", regex=True).str.replace(r"^([+-]) ", r"\1", regex=True)
    text = text.str.replace(r"^\((\d.*)\)$|^(\d.*)-$", r"-\1\2", regex=True)
    if degrees:
        text = text.str.replace(r"^(\d.*?)\s*[SWsw]$|^[SW]\s*(\d.*)$", r"-\1\2", regex=True)
        text = text.str.replace(r"^(\d.*?)\s*[NEne]$|^[NE]\s*(\d.*)$", r"\1\2", regex=True).str.rstrip("° ")
        parts = text.str.extract(_SEXAGESIMAL)
        whole, minutes, seconds = (parts[n].str.replace(",", ".").replace("", None).astype(float) for n in (1, 2, 3))
        angles = (whole + minutes / 60 + seconds.fillna(0) / 3600).astype(cells.dtype)
        text = text.mask((minutes < 60).to_numpy(), parts[0] + angles)
    else:
        spaced = _matches(text, "[+-]?\\d{1,3}(?:[ '\u2019]\\d{3})+(?:[.,]\\d*)?")
        text = text.mask(spaced, text.str.replace("[ '\u2019]", "", regex=True))
    tidied = cells.copy()
    tidied[odd] = text.to_numpy()
    return tidied


def _decimal_sign(column: Column, text: pd.Series, notation: Notation, degrees: bool) -> str:
    if notation.given:
        return notation.given
    holds = {sign: text.str.contains(sign, regex=False, na=False).to_numpy(dtype=bool) for sign in ".,"}
    proofs = {sign: (holds[sign] if degrees else _proves(text, sign)).sum() for sign in ".,"}
    sign = "," if (proofs[","], holds[","].sum()) > (proofs["."], holds["."].sum()) else "."
    if any(proofs.values()) or not holds[sign].any():
        return sign
    # Every cell with the sign looks like 1,234. Whole numbers beside them suggest thousands, as do other columns.
    whole = bool((~column.blank & ~holds[sign]).any())
    if notation.seen == {_other(sign)} and (whole or sign == ","):
        return _other(sign)
    if notation.seen == {sign} or (sign == "." and "," not in notation.seen and not (notation.semicolons and whole)):
        return sign
    if sign == "," and notation.semicolons and not whole and not notation.seen:
        return sign
    choice = f"Pass --decimal {sign} if it is a fraction, or --decimal {_other(sign)} if it is thousands."
    raise column.fault(holds[sign], f"which is ambiguous. {choice}")
