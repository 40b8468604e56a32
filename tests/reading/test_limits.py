"""Small files that stand for huge tables are refused before the memory is spent."""

import gzip
import io
import json
import pickle
import sqlite3
import struct
import subprocess
import sys
import zipfile
from contextlib import closing

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pytest
import shapely
import xlwt

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")

UNDER_A_CAP = """
import json, resource, sys, time
from pathlib import Path
import kstpp, pyogrio, pandas
kstpp.read_events(pandas.DataFrame({"t": [1], "x": [2], "y": [3]}))
cap = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize() + 10**9
resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
for path in sys.argv[1:]:
    start, outcome = time.process_time(), "read"
    try:
        kstpp.read_events(path, count="n" if "counts" in path else None)
    except (kstpp.KstppError, MemoryError) as error:
        outcome = repr(error)
    print(json.dumps([Path(path).name, outcome, time.process_time() - start]), flush=True)
"""
LONG = "x" * 30_000


def gzipped(first, repeated, times):
    """Members of a gzip file follow one another, so a long run costs little to make."""
    return gzip.compress(first) + gzip.compress(repeated * (times // 100)) * 100


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def parquet(column, **options):
    pq.write_table(
        pa.table({"note": column}), buffer := io.BytesIO(), compression="zstd", store_schema=False, **options
    )
    return buffer.getvalue()


def xlsx(rows, strings=""):
    sheet, shared = f"<worksheet><sheetData>{rows}</sheetData></worksheet>", f"<sst>{strings}</sst>"
    return zipped({"xl/workbook.xml": "<workbook/>", "xl/sharedStrings.xml": shared, "xl/worksheets/sheet1.xml": sheet})


def xls(cells):
    sheet = (book := xlwt.Workbook()).add_sheet("a")
    for row, column, value in cells:
        sheet.write(row, column, value)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def layer(path, count):
    points = shapely.to_wkb(shapely.points(np.zeros((count, 2))))
    pyogrio.raw.write(str(path), points, [np.arange(count)], ["t"], geometry_type="Point", crs="EPSG:4326")
    return path


def geopackage(folder):
    with closing(sqlite3.connect(path := layer(folder / "layer.gpkg", 3000))) as database:
        database.executescript(f"alter table layer add column note text default '{'x' * 900_000}'")
    return path.read_bytes()


def shapefile(folder):
    layer(folder / "layer.shp", 1)
    files = {ending: (folder / f"layer{ending}").read_bytes() for ending in (".shp", ".shx", ".dbf")}
    files[".dbf"] = files[".dbf"][:4] + struct.pack("<I", 10**9) + files[".dbf"][8:]
    return zipped({f"layer{ending}": content for ending, content in files.items()})


def npz():
    np.savez_compressed(buffer := io.BytesIO(), np.zeros((20_000_001, 3), np.int8))
    return buffer.getvalue()


def test_inputs_over_a_limit_are_refused_quickly_and_in_little_memory(tmp_path):
    repeated = pa.DictionaryArray.from_arrays(np.zeros(90_000, np.int32), [LONG])
    prefixed = {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"}
    files = {
        "dictionary.parquet": parquet(repeated),
        "prefixes.parquet": parquet(pa.chunked_array([pa.array([LONG] * 100)] * 120), **prefixed),
        "rows.parquet": parquet(pa.nulls(20_000_001, pa.int8())),
        "strings.xlsx": xlsx('<row><c t="s"><v>0</v></c></row>' * 200_000, f"<si><t>{LONG}</t></si>"),
        "far.xlsx": xlsx('<row r="1000000"><c r="ET1000000"><v>1</v></c></row>'),
        "unnumbered.xlsx": xlsx(f"<row>{'<c><v>1</v></c>' * 1999}</row>" + "<row><c><v>1</v></c></row>" * 90_000),
        "strings.xls": xls((n, 0, LONG) for n in range(20_000)),
        "far.xls": xls([(0, 0, 1), (65_535, 255, 1)]),
        "records.json.gz": gzipped(b"[", b"{},", 21_000_000),
        "lines.jsonl.gz": gzipped(b"", b"{}\n", 19_000_000),
        "keys.jsonl": json.dumps(dict.fromkeys(range(1999), 1)).encode() + b"\n{}" * 99_000,
        "rows.csv.gz": gzipped(b"t,x,y\n", b"1\n", 21_000_000),
        "ragged.csv": b"t,x,y" + b",c" * 1990 + b"\n1" * 99_000,
        "bytes.csv.gz": gzipped(b"t,x,y\n", b"0", 200_000_000),
        "counts.csv": b"t,x,y,n\n1,2,3,1e15",
        "events.xml.gz": gzipped(b"<quakeml><eventParameters>", b"<event/>", 8_000_000),
        "nested.xml": b"<quakeml>" + b"<a>" * 100_000,
        "lists.pkl.gz": gzipped(b"\x80\x04", b"]", 30_000_000),
        "references.pkl": pickle.dumps([[[1.0, 2.0, 3.0]] * 4400] * 4400),
        "bytes.npz": npz(),
        "members.zip": zipped({f"{n}.csv.gz": gzipped(b"t,x,y\n", b" ", 40_000_000) for n in range(2)}),
        "defaults.gpkg": geopackage(tmp_path),
        "shapefile.zip": shapefile(tmp_path),
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    command = [sys.executable, "-c", UNDER_A_CAP, *(str(tmp_path / name) for name in files)]
    finished = subprocess.run(command, capture_output=True, text=True, check=False)
    outcomes = [json.loads(line) for line in finished.stdout.splitlines()]
    assert [name for name, _, _ in outcomes] == list(files), finished.stderr
    assert [case for case in outcomes if "over the limit" not in case[1] or case[2] > 5] == []
    print(finished.stdout)
