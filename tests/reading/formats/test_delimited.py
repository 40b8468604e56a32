import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kstpp import KstppError, read_events


def csv(table, **options):
    return table.to_csv(index=False, lineterminator="\n", **options)


def with_line(text, index, line):
    lines = text.splitlines()
    return "\n".join([*lines[:index], line, *lines[index:]])


SAVED = {
    "bom": lambda t: csv(t).encode("utf-8-sig"),
    "utf-16 tabs": lambda t: csv(t, sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda t: csv(t).encode("utf-16-le"),
    "cp1252": lambda t: csv(t).encode("cp1252"),
    "cp1251 names": lambda t: csv(t.iloc[:, :3].set_axis(["Время", "Широта", "Долгота"], axis=1)).encode("cp1251"),
    "gbk names": lambda t: csv(t.iloc[:, :3].set_axis(["时间", "纬度", "经度"], axis=1)).encode("gbk"),
    "semicolons and decimal commas": lambda t: csv(t, sep=";", decimal=","),
    "quoted decimal commas": lambda t: csv(t, decimal=","),
    "bars": lambda t: "#" + csv(t, sep="|"),
    "aligned": lambda t: t.iloc[:, :4].assign(time=t.time.map(pd.Timestamp.isoformat)).to_string(index=False),
    "old line ends": lambda t: csv(t).replace("\n", "\r"),
    "gzip": lambda t: gzip.compress(csv(t).encode()),
    "titles": lambda t: 'Quakes by time, latitude and longitude\nExported,"2021"\n,,,,\n' + csv(t),
    "sep line": lambda t: "sep=;\n" + csv(t, sep=";"),
    "empty rows": lambda t: with_line(with_line(csv(t), 3, ""), 9, ",,,,") + "\n\n,,,,\n",
    "units": lambda t: with_line(csv(t), 1, "UTC,deg,deg,ML,"),
    "totals": lambda t: csv(t) + "Total,1340.2,-4660.1,99,\n\nSource: our network",
    "repeated header": lambda t: csv(t[:20]) + csv(t[20:]),
    "comments": lambda t: "# one\n" + with_line(csv(t), 5, "# the sensor was moved"),
    "newest first": lambda t: csv(t[::-1]),
    "spaces after commas": lambda t: csv(t, quoting=1).replace('","', '", "'),
    "line break in a cell": lambda t: csv(t.assign(place="one\nat 1, 2, 3, 4 and 5, Main St, CA")),
    "typographic minus": lambda t: csv(t).replace(",-", ",\u2212"),
    "compass letters": lambda t: csv(t.assign(longitude=t.longitude.abs().astype(str) + "°W")),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_as_people_save_it_gives_the_events_of_a_clean_one(way, quakes, save, assert_holds):
    events = read_events(save(SAVED[way](quakes)))
    assert_holds(events, quakes)
    assert events.digest() == read_events(quakes).digest()


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 1000), st.sampled_from([1e-9, 1.0, 86_400.0]), st.sampled_from([0.0, -5.0, 1.7e9]))
def test_exact_numbers_come_back_bit_for_bit_in_any_units(tmp_path_factory, seed, unit, offset):
    points = np.random.default_rng(seed).random((30, 3)) * unit
    points[:, 0] = np.sort(points[:, 0]) + (offset if unit >= 1 else 0)
    table = pd.DataFrame(points, columns=["t", "x", "y"]).assign(sequence=np.arange(30) % 3)
    path = tmp_path_factory.mktemp("plain") / "events.csv"
    table.to_csv(path, index=False)
    events = read_events(path)
    assert not (events.frame.dated or events.frame.geographic or events.notices)
    for index in range(3):
        np.testing.assert_array_equal(events[index].points, points[index::3])
        assert events[index].rows.tolist() == list(range(index + 2, 32, 3))


def test_lines_are_counted_through_titles_blanks_and_quoted_breaks(save):
    text = 'Title\n\nt,x,y,note\n1,1,1,"a\nb"\n\n2,3,2,c\n'
    assert read_events(save(text))[0].rows.tolist() == [4, 7]
    with pytest.raises(KstppError, match=r"events.csv, line 8: x is 'about 3', not a number"):
        read_events(save(text + "3,about 3,4,d"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("t,x,y\n", "no events"),
        ("1,2,3\n4,5,6\n", "no row names the columns"),
        ("t,x\n1,2\n", "no column of latitude or y"),
        ("t,x,y\n1,2,3\n1,5,2,5,3,5\n", "line 3: 6 fields under 3 names"),
        ('t,x,y,note\n1,2,3,"open\n2,3,4,b\n3,4,5,c\n', "line 2: a quotation mark is never closed"),
        ("t,x,y,x\n1,2,3,4\n", "Rename or remove"),
        ("t;x;y\n1;2,5;3\n2;3,5;4\n3;4.25;5\n", "line 4: x is 4.25, not a number with the decimal sign ','"),
        ("<!DOCTYPE html><p>Not found", "web page"),
        ('<table border="1">\n<tr><th>t</th>', "web page"),
        (bytes(range(256)) * 9, "not a kind of file"),
        (gzip.compress(b"t,x,y\n" * 99, mtime=0)[:-9], "gzip file is damaged"),
    ],
)
def test_a_fault_is_named(content, message, save):
    with pytest.raises(KstppError, match=message):
        read_events(save(content))


@pytest.mark.parametrize(
    ("text", "xs"),
    [
        ('t,x,y\n1,"1,234.5",1\n2,999,2', [1234.5, 999]),
        ('t,x,y\n1.5,"1,234",1\n2,999,2', [1234, 999]),
        ("t;x;y\n1;1.234,5;1\n2;999;2", [1234.5, 999]),
        ("t;x;y\n1,5;1.234;1\n2;999;2", [1234, 999]),
        ("t;x;y\n1;1\u00a0234,5;1\n2;(3);2", [1234.5, -3]),
        ("t;x;y\n1;1,234;1\n2;2,345;2", [1.234, 2.345]),
        ("t,x,y\n1,\uff11\uff12,1\n2,999,2", [12, 999]),
        ("t,x,y\n1,1.234,1\n2,999,2", [1.234, 999]),
    ],
)
def test_thousands_and_decimals(text, xs, save):
    assert read_events(save(text))[0].points[:, 1].tolist() == xs


@pytest.mark.parametrize(("text", "sign"), [('t,x,y\n1,"1,234",1\n2,999,2', ","), ("t;x;y\n1;1.234;1\n2;999;2", ".")])
def test_an_ambiguous_number_asks_for_the_decimal_sign(text, sign, save):
    with pytest.raises(KstppError, match=r"line 2: .*ambiguous.*--decimal"):
        read_events(save(text))
    assert read_events(save(text), decimal=sign)[0].points[0, 1] == 1.234
    assert read_events(save(text), decimal=",."[sign == ","])[0].points[0, 1] == 1234


def test_degrees_minutes_and_seconds(save):
    events = read_events(save("t\tlat\tlon\n1\t33°30'36\"S\t70° 15.3' W\n2\t-33.4\t-70.1"))
    np.testing.assert_allclose(events.frame.unproject(events[0].locations)[0], [-70.255, -33.51])


def test_a_last_line_that_is_cut_short_is_no_event(save):
    events = read_events(save("t,x,y,note\n-,-,-,-\n1,1.5,20.5,a\n2,2.5,21.5,b\n3,3.5,2"))
    assert events[0].rows.tolist() == [3, 4]
    assert "cut short: left out (line 5)" in events.notices[0]


def test_a_stray_byte_does_not_split_a_sequence(save):
    content = "sequence,t,x,y\nZürich,1,1,2\nZürich,2,2,3\nGenève,1,5,1\n".encode() + b"Z\xfcrich,3,4,5"
    assert [(part.name, len(part)) for part in read_events(save(content))] == [("Genève", 1), ("Zürich", 3)]
