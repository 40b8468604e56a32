"""What a column holds, by a sample of its cells: dates, clock times or periods."""

import pandas as pd

from kstpp.reading.columns import names
from kstpp.reading.columns.calendars import MONTH_NUMBERS
from kstpp.reading.columns.digits import dates_in_digits, is_dotted_month, may_hold_digits
from kstpp.reading.raw import TEXT, RawTable

_CLOCK = r"(?i)(1899-12-3[01][ T])?\d{1,2}([:h]\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?)?|\s*[ap]m)\s*([a-z]*[+\-/\d:]*)"
_PERIOD = r"\d{4}[- ]?[WQM]\d\d?|Q[1-4][- ]?\d{4}"
_A_MONTH = f"(?:{'|'.join(MONTH_NUMBERS)})"
_YEARLESS = rf"(?i)(?:\d\d?[- .]*{_A_MONTH}\.?|{_A_MONTH}[- .]+\d\d?|\d\d?/\d\d?)"
_NAMED_MONTH = rf"(?i){_A_MONTH}\.?(?:-\d\d|[- ]\d{{4}})|\d{{4}}[- ]{_A_MONTH}"
_DATE = r"\d[-/.]\d+[-/.]\d|^\d{4}-\d\d$|^\d{4}:\d\d:\d\d|^\d{8}T|\d[ -]?[A-Za-z]{3}.*\d\d|[A-Za-z]{3}.* \d{4}|\d年"
_DATE += rf"|^(?:{_PERIOD})$"
_LABEL = r"\d{4}[-/_ ]\d\d?|\d\d?[-/]\d{4}|\d\d?/\d\d|[A-Za-z]{3,9}[- ]\d\d(\d\d)?"
"""Of a month or a week."""
_STANDARD_DATE = r"(\d{4}[-/]\d\d?([-/]\d\d?)?|\d{4}\.\d\d\.\d\d|"
_STANDARD_DATE += r"\d\d?[-/.]\d\d?[-/.]\d{2,4}|\d\d?[ -][A-Za-z]{3,9}[ -]\d{4})($|[ T,])"
_MIDNIGHT = r"(?i)0?0:00(:00(\.0+)?)?($|[ Z+-])|12:00(:00)? ?am"
_SAMPLED_ROWS = 5000


def content(table: RawTable, index: int) -> str:
    """What most cells look like: period, date, moment (a date with its time), clock, epoch, small, number or other."""
    name, dtype = table.names[index], table.cells[index].dtype
    periodic = names.period(name) in ("week", "month", "quarter")
    timely = periodic or names.says(name, names.WHEN)
    if dtype.kind in "iuf" and not (timely or may_hold_digits(name)):
        return "number"
    if is_dotted_month(column := table.column(index, _SAMPLED_ROWS)):
        return "period"
    sample = column.sample(50)
    sample = sample[~sample.str.startswith("#")] if table.typed else sample
    if dtype.kind == "m" or sample.empty:
        return "clock" if len(sample) else "other"
    if sample.str.fullmatch(_CLOCK).mean() > 0.5 and sample.str.contains("[:hmM]").any():
        return "clock"
    numbers = pd.to_numeric(sample.str.replace(",", "."), errors="coerce").astype(float)
    if numbers.notna().mean() > 0.5:
        dated, typical = names.says(name, names.DATE - {"data", "dt"}), numbers.abs().median()
        if dated and sample.str.fullmatch(r"\d{4}").mean() > 0.5 and sample.str.contains(_DATE).any():
            return "date"
        if not dated and (periodic or typical < 3e7):
            if dates_in_digits(name, numbers.dropna().to_numpy()) is not None:
                return "period" if typical < 1e6 else "date"
            if periodic:
                return "number"
        if dated and typical > 1e4:
            midnights = any((numbers.dropna() % 1 == part).all() for part in (0, 0.5))  # A Julian date turns at noon.
            return "date" if typical < 3e7 and midnights else "moment"
        return "epoch" if typical > 3e8 else "small" if 0 <= numbers.min() <= numbers.max() <= 240000 else "number"
    if any(sample.str.fullmatch(label).mean() > 0.9 for label in (_PERIOD, _NAMED_MONTH, *[_LABEL] * periodic)):
        return "period"
    if sample.str.contains(_DATE).mean() <= 0.5 or not (timely or sample.str.match(_STANDARD_DATE).all()):
        return "other"
    if sample.str.fullmatch(r"\d{4}-\d\d").all():
        return "period"
    clocks = sample.str.extract(r"(\d+:\d\d.*|(?<=T)\d{4}.*)")[0].dropna()
    # A GIS writes a date as its local midnight in UTC, which has two values a year.
    shifted = len(clocks) >= 10 and clocks.nunique() <= 2 and clocks.str.match(r"(?i)0?\d:00:00(?!.*pm)").all()
    return "date" if shifted or clocks.str.match(_MIDNIGHT).all() else "moment"


def lacks_year(table: RawTable, index: int, years: int) -> bool:
    """Whether a column holds dates such as 22-Jan, Jan 22 or 1/22, whose year stands in another."""
    if table.cells[index].dtype.kind in "iufbMm":
        return False
    cells, year = (table.spread(200).column(own).cells.astype(TEXT) for own in (index, years))
    if not (known := cells.notna() & year.notna()).any() or not cells[known].str.fullmatch(_YEARLESS).all():
        return False
    return (cells.str[-2:] == year.str.removesuffix(".0").str[-2:])[known].mean() < 0.9  # Else Jan-22 is a month.
