"""Pickles of plain lists, as the benchmark sets are published."""

import re

from kstpp.data.pickles import read_pickle
from kstpp.reading.formats.source import Source
from kstpp.reading.formats.stacks import stack
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import RawTable


def recognises(source: Source) -> bool:
    return bool(re.match(rb"\x80[\x02-\x05]", source.content)) or source.suffix in (".pkl", ".pickle")


def read(source: Source, options: ReadOptions) -> RawTable:
    sequences = read_pickle(source.content, source.place, source.packed)
    return stack(dict(enumerate(sequences)), source.place, "pickled lists")
