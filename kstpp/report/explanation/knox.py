"""Knox's table, as crime analysts and epidemiologists know it."""

from kstpp.data.frame import Frame
from kstpp.report.page.document import Cell, Column, Section, Table
from kstpp.report.page.wording import counted, distance, duration, number
from kstpp.significance import LEVEL
from kstpp.significance.knox import Knox


def knox_section(knox: Knox, frame: Frame, events: int) -> Section:
    columns = [Column("Distance", numeric=False)]
    for lag in knox.lags:
        band = f"{duration(lag - knox.lags[0], frame)} to under " if lag > knox.lags[0] else "Under "
        columns += [Column(name, band + duration(lag, frame)) for name in ("Pairs", "Ratio", "p")]
    rows = []
    for reach, *band_cells in zip(knox.distances, knox.observed, knox.expected, knox.p_values, strict=True):
        cells = [Cell(f"Up to {distance(reach, frame)}" if reach else "The same place")]
        for pairs, usual, p_value in zip(*band_cells, strict=True):
            ratio = Cell(number(pairs / usual, 3), pairs / usual, best=bool(p_value <= LEVEL)) if usual else Cell()
            cells += [Cell(f"{pairs:,}", int(pairs)), ratio, Cell(f"{p_value:.3f}", p_value)]
        rows += [cells] * bool(reach or band_cells[1].any())
    caption = (
        f"Pairs of events by their {'Manhattan distance' if knox.manhattan else 'distance'} and their lag, as they "
        "were recorded. Each band begins where the one before ends. The ratio is to the mean count when the times are "
        "shuffled, and is in bold where p is at most 0.05. One cell in twenty is so by chance, and hot spots that come "
        "and go raise the ratios too. The report's own test allows for both."
    )
    notes = [f"The table counts the latest {counted(knox.events, 'event')}."] * (knox.events < events)
    return Section("Close pairs", [Table("knox", "Knox's table", columns, rows, caption, notes)])
