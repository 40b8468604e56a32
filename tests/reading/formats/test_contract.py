"""What every format must do. A format joins with a line in WRITERS: a table of events -> the bytes of a file."""

import gzip
import io
import json
import pickle
import random
import re
import tempfile
import zipfile
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

from kstpp import KstppError, read_events
from kstpp.reading.formats.archives import unpack
from kstpp.reading.formats.registry import FORMATS, format_of
from kstpp.reading.formats.source import Source


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return buffer.getvalue()


def as_layer(table):
    shapes = geopandas.points_from_xy(table.longitude, table.latitude)
    return geopandas.GeoDataFrame(table[["time", "mag"]], geometry=shapes, crs=4326)


def gis_files(table, name):
    with tempfile.TemporaryDirectory() as folder:
        as_layer(table).to_file(Path(folder, name))
        return {path.name: path.read_bytes() for path in sorted(Path(folder).iterdir())}


def arcgis(table):
    features = [
        {"attributes": {"date": f"{row.time}"}, "geometry": {"x": row.geometry.x, "y": row.geometry.y}}
        for row in as_layer(table).to_crs(3857).itertuples()
    ]
    return json.dumps({"spatialReference": {"wkid": 102100}, "features": features}).encode()


def xls(table):
    book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str="YYYY-MM-DD hh:mm:ss")
    sheet = book.add_sheet("Events")
    for row, cells in enumerate([table.columns, *table.itertuples(index=False)]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell, *([style] if row and not column else []))
    return written(book.save)


def quakeml(table):
    event = (
        "<event><origin><time><value>{0.time:%Y-%m-%dT%H:%M:%S}Z</value></time><latitude><value>{0.latitude}</value>"
        "</latitude><longitude><value>{0.longitude}</value></longitude></origin></event>\n"
    )
    events = "".join(map(event.format, table.itertuples()))
    return f'<q:quakeml xmlns:q="q" xmlns="bed"><eventParameters>{events}</eventParameters></q:quakeml>'.encode()


def ndk(table):
    record = (
        "PDE  {0.time:%Y/%m/%d %H:%M:%S}.0 {0.latitude:6.2f} {0.longitude:7.2f} 10.0 5.0 5.5 SOMEWHERE\n"
        "C202103010000A   B:  1    2  40 S:  3    4  50 M:  0    0   0 CMT: 1 TRIHD:  0.6\n"
        "CENTROID:     -0.3 0.9  13.76 0.06  -89.08 0.09 162.8 12.5 FREE S-20210601000000\n"
        "23  0.838 0.201 -0.005 0.231 -0.833 0.270  1.050 0.121 -0.369 0.161  0.044 0.240\n"
        "V10   1.581 56  12  -0.537 23 140  -1.044 24 241   1.312   9 29  142 133 72   66\n"
    )
    return "".join(map(record.format, table.itertuples())).encode()


def lines(pattern):
    return lambda table: "".join(f"{pattern.format(row)}\n" for row in table.itertuples()).encode()


def with_place(pattern):
    def write(table):
        places = [pattern.format(x=row.longitude, y=row.latitude) for row in table.itertuples()]
        return table[["time"]].assign(location=places).to_csv(index=False).encode()

    return write


def in_parts(**patterns):
    def write(table):
        parts = {name: table.time.map(lambda time, own=own: time.strftime(own)) for name, own in patterns.items()}
        return table.drop(columns="time").assign(**parts).to_csv(index=False).encode()

    return write


def points(table):
    days = (table.time - pd.Timestamp(0)) / pd.Timedelta(days=1)
    return np.column_stack([days, table.longitude, table.latitude])


WRITERS = {
    "archives": lambda table: zipped(**{"about.txt": "Our events.", "data/a.csv": table.to_csv(index=False)}),
    "bulletins of FDSN": lines("a{0.Index}|{0.time:%Y-%m-%dT%H:%M:%S}|{0.latitude}|{0.longitude}|5|||||ml|{0.mag}||A"),
    "bulletins of SCEDC": lines("{0.time:%Y/%m/%d %H:%M:%S}.00 eq l {0.mag} l {0.latitude} {0.longitude} 5 A 1 2 3"),
    "delimited": lambda table: table.to_csv(index=False).encode(),
    "delimited with WKT": with_place("POINT ({x} {y})"),
    "delimited with WKB": lambda table: (
        as_layer(table)[["time", "geometry"]].to_wkb(hex=True).to_csv(index=False).encode()
    ),
    "delimited with pairs": with_place("({y}, {x})"),
    "delimited with more commas than separators": lambda table: (
        b"date;place;point\n" + lines("{0.time};1, Main St, Town, Land;{0.latitude}, {0.longitude}")(table)
    ),
    "delimited with short parts": in_parts(Yr="%Y", Mn="%m", Dy="%d", Hr="%H", Mi="%M", Sec="%S"),
    "delimited with days of the year": in_parts(year="%Y", doy="%j", time="%H:%M:%S"),
    "delimited with a remark for a header": lambda table: (
        b"# By time, lat and lon\n# date time lat lon\n" + lines("{0.time} {0.latitude} {0.longitude}")(table)
    ),
    "documents in an envelope": lambda table: b'{"count": 1, "results": %b}' % WRITERS["documents"](table),
    "documents by columns": lambda table: table.to_json(date_format="iso").encode(),
    "documents by ids": lambda table: table.to_json(orient="index", date_format="iso").encode(),
    "documents with names apart": lambda table: table.to_json(orient="split", date_format="iso").encode(),
    "documents of lists": lambda table: json.dumps(table.to_dict("list"), default=str).encode(),
    "documents of ArcGIS": arcgis,
    "documents": lambda table: table.to_json(orient="records", date_format="iso").encode(),
    "documents of GeoJSON": lambda table: as_layer(table.astype({"time": str})).to_json().encode(),
    "geopackage": lambda table: gis_files(table, "a.gpkg")["a.gpkg"],
    "ndk": ndk,
    "parquet": lambda table: table.to_parquet(),
    "parquet with WKB": lambda table: written(as_layer(table).to_parquet),
    "parquet with points": lambda table: written(
        lambda to: as_layer(table).to_parquet(to, geometry_encoding="geoarrow")
    ),
    "pickled": lambda table: pickle.dumps([points(table).tolist()]),
    "quakeml": quakeml,
    "shapefile": lambda table: zipped(**gis_files(table.astype({"time": str}), "a.shp")),
    "sheets": lambda table: written(lambda file: table.to_excel(file, index=False)),
    "sheets of Excel 97": xls,
    "stacks": lambda table: written(lambda file: np.savez(file, points(table))),
    "zmap": lines("{0.longitude}\t{0.latitude}\t{0.time:%Y\t%m\t%d}\t{0.mag}\t7.5\t{0.time:%H\t%M\t%S}"),
}
every_format = pytest.mark.parametrize("name", WRITERS)


def random_events(seed, count=12):
    """Anywhere in a century and on the globe, to the second and to the two decimals that every format can hold."""
    rng = np.random.default_rng(seed)
    seconds = np.sort(rng.choice(10**8, count, replace=False)) + rng.integers(-(10**9), 10**9)
    places = rng.integers((-17_000, -8000), (16_000, 7000)) + rng.choice(900, (count, 2), replace=False)
    table = pd.DataFrame({"time": pd.to_datetime(seconds, unit="s"), "latitude": places[:, 1] / 100})
    return table.assign(longitude=places[:, 0] / 100, mag=rng.integers(10, 70, count) / 10, place="Cañón")


def test_every_format_has_joined():
    assert {name.split()[0] for name in WRITERS} == set(FORMATS) - {"foreign"}


@every_format
def test_the_content_decides_the_format_also_under_gzip(name, save):
    content = WRITERS[name](random_events(0))
    source = Source.of(save(content, "download"))
    assert format_of(unpack(source)[0].open() if name == "shapefile" else source) == name.split()[0]
    assert read_events(save(gzip.compress(content), "download.gz")).digest() == read_events(source.place).digest()


@every_format
@settings(max_examples=4, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 10**6))
def test_random_events_come_back(name, tmp_path_factory, seed):
    table, path = random_events(seed), tmp_path_factory.mktemp("format") / "download"
    path.write_bytes(WRITERS[name](table))
    events = read_events(path)
    found = np.column_stack([events[0].times, events.frame.unproject(events[0].locations)])
    np.testing.assert_allclose(found, points(table), rtol=0, atol=1e-7)


def damaged(content, rng):
    """Cut short, or with a few bytes changed, dropped or repeated."""
    if rng.random() < 0.25:
        return content[: rng.randrange(len(content))]
    for _ in range(rng.choice([1, 1, 3])):
        at, length = rng.randrange(len(content)), rng.choice([1, 1, 8])
        other = rng.choice([rng.randbytes(length), b"", content[at : at + length] * 2, *re.findall(b".", b'"/-,9<')])
        content = content[:at] + other + content[at + length :]
    return content


@every_format
def test_a_damaged_file_ends_in_events_or_a_legible_fault(name, save):
    content, rng = WRITERS[name](random_events(1)), random.Random(0)
    for _ in range(8):
        try:
            assert 0 < read_events(save(damaged(content, rng), "download")).count <= 13
        except KstppError as error:
            assert str(error).isprintable()
