"""The example monitor, on a simulated town whose file grows week by week."""

from pathlib import Path

import pandas as pd

from kstpp.data.tables import write_csv
from kstpp.errors import KstppError
from kstpp.simulation.worlds import draw_world

from .monitor import monitor
from .params import read_params

NAME, FILE = "town", "data/simulated-town.csv"
_EVENTS, _WEEKS, _WEEKS_BEFORE = 2000, 4, 60
_LATE_WEEK, _LATE_ROWS = 2, 3


def replay() -> None:
    settings = read_params().monitor(NAME)
    if settings.file != FILE or not isinstance(settings.start, str):
        raise KstppError(f"params.yaml: the monitor {NAME} is no longer the example. Run it with `monitor {NAME}`.")
    start, table = pd.Timestamp(settings.start), draw_world("trend+excite30", _EVENTS, 0).table
    times = pd.to_datetime(table["time"])
    weeks = (times - times.min()) / (times.max() - times.min()) * (_WEEKS_BEFORE + _WEEKS) - _WEEKS_BEFORE
    table = table.assign(id=table.index + 1, time=(start + pd.to_timedelta(7 * weeks, "D")).dt.round("s"))
    late = table.index[weeks < 0][-_LATE_ROWS:]
    for week in range(_WEEKS):
        write_csv(table[weeks < week].drop(late if week < _LATE_WEEK else []), Path(FILE))
        monitor(NAME, (start + pd.Timedelta(weeks=week, hours=6)).isoformat())
