import gzip
import io
import json
import pickle
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from kstpp import KstppError, limits, read_events

ARRAYS = [np.array([[0.5, 1.25, 2.5], [1.5, 0.75, 3.5]]), np.empty((0, 3)), np.array([[2.25, 0.1, 0.2]])]


def npz(*arrays, **named):
    np.savez(buffer := io.BytesIO(), *arrays, **named)
    return buffer.getvalue()


def jsonl(**extra):
    return "\n".join(json.dumps({"times": a[:, 0].tolist(), "locations": a[:, 1:].tolist()} | extra) for a in ARRAYS)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.npz", npz(*ARRAYS)),
        ("a.jsonl", jsonl()),
        ("a.jsonl.gz", gzip.compress(jsonl().encode("utf-16"))),
        ("a.json", json.dumps([array.tolist() for array in ARRAYS])),
        ("a.csv", "sequence,t,x,y\n0,0.5,1.25,2.5\n0,1.5,0.75,3.5\n1,,,\n2,2.25,0.1,0.2"),
        *((f"a{n}.pkl", pickle.dumps([array.tolist() for array in ARRAYS], n)) for n in (0, 2, 5)),
    ],
    ids=lambda value: value if len(value) < 12 else "",
)
def test_sequence_formats_keep_empty_and_one_event_sequences(name, content, save):
    events = read_events(save(content, name), horizon=3)
    assert [(part.start, part.end) for part in events] == [(0, 3)] * 3
    assert not events.notices
    for part, array in zip(events, ARRAYS, strict=True):
        np.testing.assert_array_equal(part.points, array)


def test_arrays_in_memory_and_their_order(save):
    assert [len(part) for part in read_events(ARRAYS)] == [2, 0, 1]
    assert read_events(np.column_stack([ARRAYS[0], [4, 5]]), mark="mark")[0].marks.tolist() == [4, 5]
    many = [np.array([[1.0, n, n * n]]) for n in range(12)]
    assert read_events(save(npz(*many), "a.npz")).scored_points()[:, 1].tolist() == list(range(12))


def test_jsonl_windows_and_marks(save):
    assert [(part.start, part.end) for part in read_events(save(jsonl(t_start=0.25, t_end=9), "a.jsonl"))] == [
        (0.25, 9)
    ] * 3
    text = '{"times": [2, 1], "locations": [[0, 1], [1, 2]], "marks": [5, 6]}'
    assert read_events(save(text, "a.jsonl"), mark="marks")[0].marks.tolist() == [6, 5]


def test_geojson_as_the_usgs_exports_it(quakes, save, assert_holds):
    features = [
        {
            "type": "Feature",
            "properties": {"mag": row.mag, "time": row.time.value // 10**6, "updated": 1.7e12, "tz": None},
            "geometry": {"type": "Point", "coordinates": [row.longitude, row.latitude, 7.5]},
        }
        for row in quakes.itertuples()
    ]
    features.append({"type": "Feature", "properties": {"time": 1.6e12}, "geometry": None})
    path = save(json.dumps({"type": "FeatureCollection", "features": features}, indent=1), "a.geojson")
    events = read_events(path, mark="magnitude")
    assert_holds(events, quakes)
    assert events[0].marks.tolist() == quakes.mag.tolist()
    assert "1 row had no usable time or place: left out (feature 40)." in events.notices


def test_json_records_parquet_and_dataframes(quakes, save, tmp_path, assert_holds):
    assert_holds(read_events(save(quakes.to_json(orient="records", date_format="iso"), "a.json")), quakes)
    quakes.set_index("time").to_parquet(tmp_path / "a.parquet")
    assert_holds(read_events(tmp_path / "a.parquet"), quakes)
    before = quakes.copy()
    for frame in (
        quakes,
        quakes.set_index("time"),
        quakes.astype(object),
        quakes.convert_dtypes(dtype_backend="pyarrow"),
    ):
        assert_holds(read_events(frame), quakes)
    pd.testing.assert_frame_equal(quakes, before)
    zoned = read_events(quakes.assign(time=quakes.time.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")))
    assert_holds(zoned, quakes)
    assert zoned.frame.timezone == "Asia/Tokyo"


def test_a_workbook_with_a_cover_sheet_a_title_and_clock_cells(quakes, tmp_path, assert_holds):
    book = openpyxl.Workbook()
    book.active.append(["About this export"])
    sheet = book.create_sheet("Incidents")
    for row in (["Incidents"], [], ["Date", "Time", "Lat", "Lng"]):
        sheet.append(row)
    for row in quakes.itertuples():
        sheet.append([row.time.date(), row.time.time(), row.latitude, row.longitude])
    book.save(path := tmp_path / "a.xlsx")
    assert_holds(events := read_events(path), quakes)
    assert events[0].rows[0] == 4
    with pytest.raises(KstppError, match="Did you mean 'Incidents'"):
        read_events(path, sheet="Incident")
    sheet["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(KstppError, match="over the limit"):
        read_events(path)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_no_file_runs_code(save, tmp_path):
    trap = Trap(tmp_path / "ran")
    for name, content in (("a.pkl", pickle.dumps([trap])), ("a.npz", npz(np.array([trap], dtype=object)))):
        with pytest.raises(KstppError, match="could run code"):
            read_events(save(content, name))
    assert not trap.path.exists()


def zipped(name, content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(name, content)
    return buffer.getvalue()


FAULTS = {
    "levels of nesting": ("a.json", "[" * 100_000),
    "limit of 20,000,000 rows": ("a.pkl", pickle.dumps([[[1.0, 2.0, 3.0]] * 9000] * 9000)),
    "limit of 2,000 columns": ("a.csv", "t,x,y" + ",c" * 3000 + "\n1,2,3"),
    "line 2: not valid JSON": ("a.jsonl", '{"times": [], "locations": []}\n{"times": [1,'),
    "line 1: 2 times but 1 locations": ("a.jsonl", '{"times": [1, 2], "locations": [[1, 2]]}'),
    "feature 0: the geometry is not one point": ("a.json", '{"features": [{"geometry": {"type": "Polygon"}}]}'),
    r"array 'a': has shape \(2, 2\)": ("a.npz", npz(a=np.eye(2))),
    "three numbers": ("a.pkl", pickle.dumps([[[1.0, 2.0]]])),
    "not a pickle": ("a.pkl", pickle.dumps([[[1.0, 2.0, 3.0]]])[:-4]),
    "Parquet file is damaged": ("a.parquet", b"PAR1 and no more"),
    "cut short": ("a.xlsx", b"PK\x03\x04 and no more"),
    "workbook is damaged": ("a.xlsx", zipped("xl/workbook.xml", "<a")),
    "holds no events": ("a.zip", zipped("a.csv", "t,x,y")),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named(message, save):
    name, content = FAULTS[message]
    with pytest.raises(KstppError, match=message):
        read_events(save(content, name))


def test_unpacking_stops_at_the_limit(save, monkeypatch):
    monkeypatch.setitem(limits.LIMITS, "bytes", 100_000)
    with pytest.raises(KstppError, match="limit of 100,000 bytes"):
        read_events(save(gzip.compress(b"0" * 200_000), "a.csv.gz"))


def test_missing_files_folders_and_other_objects(tmp_path):
    for source, message in ((tmp_path / "no.csv", "no such file"), (tmp_path, "No file in it"), (3, "Give a path")):
        with pytest.raises(KstppError, match=message):
            read_events(source)
