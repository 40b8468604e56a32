"""What every format must do. A format joins with a line in WRITERS: a table of events -> the bytes of a file."""

import gzip
import io
import pickle
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from kstpp import KstppError, read_events
from kstpp.reading.formats.registry import FORMATS, format_of
from kstpp.reading.formats.source import Source


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def points(table):
    days = (table.time - pd.Timestamp(0)) / pd.Timedelta(days=1)
    return np.column_stack([days, table.longitude, table.latitude])


WRITERS = {
    "delimited": lambda table: table.to_csv(index=False).encode(),
    "documents": lambda table: table.to_json(orient="records", date_format="iso").encode(),
    "parquet": lambda table: table.to_parquet(),
    "pickled": lambda table: pickle.dumps([points(table).tolist()]),
    "sheets": lambda table: written(lambda file: table.to_excel(file, index=False)),
    "stacks": lambda table: written(lambda file: np.savez(file, points(table))),
}
every_format = pytest.mark.parametrize("name", WRITERS)


def test_every_format_has_joined():
    assert {name.split()[0] for name in WRITERS} == set(FORMATS) - {"foreign"}


@every_format
def test_the_content_decides_the_format(name, quakes, save):
    assert format_of(Source.of(save(WRITERS[name](quakes), "download"))) == name.split()[0]


@every_format
def test_events_come_back_also_from_gzip(name, quakes, save):
    content = WRITERS[name](quakes)
    events = read_events(save(content, "download"))
    found = np.column_stack([events[0].times, events.frame.unproject(events[0].locations)])
    np.testing.assert_allclose(found, points(quakes), rtol=0, atol=1e-7)
    assert read_events(save(gzip.compress(content), "download.gz")).digest() == events.digest()


@every_format
def test_a_file_that_is_cut_short_ends_in_events_or_a_named_fault(name, quakes, save):
    content = WRITERS[name](quakes)
    for share in (0.02, 0.3, 0.9):
        with suppress(KstppError):
            assert read_events(save(content[: int(share * len(content))], "download")).count < len(quakes)
