"""Several files, folders and archives as one catalog."""

import json
import shutil
import zipfile

import numpy as np
import pandas as pd
import pytest

from kstpp import KstppError, read_events
from kstpp.cli import main
from kstpp.reading.paths import files_behind


@pytest.fixture
def months(quakes, tmp_path):
    (folder := tmp_path / "months").mkdir()
    for month, part in quakes.groupby(quakes.time.dt.month):
        (folder / f"2021-{month:02}.csv").write_text(part.to_csv(index=False) + "Total,,,,\n", encoding="utf-8")
    return sorted(folder.iterdir())


def test_a_list_a_pattern_a_folder_and_a_zip_are_one_catalog(months, quakes, tmp_path):
    folder = months[0].parent
    (folder / "README.txt").write_text("Quakes, by month.")
    (folder / "codes.csv").write_text("code,meaning,unit\n1,a,b")
    (folder / "fields.csv").write_text("time,latitude,longitude\nUTC,WGS 84,WGS 84")
    archive = shutil.make_archive(tmp_path / "all", "zip", folder)
    for source in (months[::-1], months * 2, folder.glob("2*.csv"), folder / "2021-*.csv", folder, archive):
        assert read_events(source).digest() == read_events(quakes).digest()
    assert "Skipped 'codes.csv', 'fields.csv'" in read_events(archive).notices[0]
    assert read_events(archive, sheet="*03.csv").count == (quakes.time.dt.month == 3).sum()


def test_files_may_differ_in_columns_and_format_and_overlap(quakes, tmp_path, save):
    first = save(quakes[:20].to_csv(index=False), "a.csv")
    second = save(quakes[15:30].iloc[:, ::-1].rename(columns=str.upper).to_csv(index=False), "b.csv")
    quakes[30:].rename(columns={"time": "date", "latitude": "lat"}).to_parquet(tmp_path / "c.parquet")
    events = read_events([first, second, tmp_path / "c.parquet"], mark="mag")
    assert events.digest() == read_events(quakes, mark="mag").digest()
    assert events.notices == (f"5 rows duplicated another in every column: left out (first: {second}, line 2).",)
    assert events[0].rows[[0, 20, 30]].tolist() == [2, 7, 0]


def test_a_series_may_gain_a_column_and_have_notes_beside_it(quakes, tmp_path):
    (tmp_path / "2021-01.txt").write_text(quakes[:20].to_csv(index=False))
    (tmp_path / "2021-02.txt").write_text(quakes[20:].assign(status="new").to_csv(index=False))
    (tmp_path / "notes.txt").write_text(
        'Quakes, by month, as "sent\nto us,"and then, checked\nby all, who, know, them\n'
    )
    (tmp_path / "terms.txt").write_text('Terms, of, use\n"Free, for all\nof, you,"x, and, for, others, too\n')
    assert read_events(tmp_path).digest() == read_events(quakes).digest()
    (tmp_path / "2021-03.txt").write_text("time,latitude,longitude\n2021-03-01,33,-116,5")
    with pytest.raises(KstppError, match="4 fields under 3 names"):
        read_events(tmp_path)


def test_an_overlap_shows_through_a_running_number(quakes, save):
    files = [save(part.reset_index(drop=True).to_csv(), f"{len(part)}.csv") for part in (quakes[:20], quakes[15:])]
    assert "5 rows had the time and place of a row in another file" in " ".join(read_events(files).notices)


def test_one_file_settles_the_order_of_dates_for_all(save, stated):
    files = [save(f"date,x,y\n{day}/03/2021 10:01,{day},{day}", f"{day}.csv") for day in ("04", "14")]
    assert stated(read_events(files)) == ["2021-03-04T10:01:00", "2021-03-14T10:01:00"]


def test_a_missing_month_gets_a_notice(save):
    rows = "".join(f"2023-0{{0}},{n},{n * n}.{{0}}\n" for n in range(1, 30))
    files = [save("Month,x,y\n" + rows.format(month), f"{month}.csv") for month in (1, 2, 3, 4)]
    assert "missing" not in " ".join(read_events(files).notices)
    assert "from 2023-03-01 to 2023-04-01" in read_events(files[:2] + files[3:]).notices[0]


def test_all_files_behind_a_name_are_listed(months, save, tmp_path):
    parts = [save("", f"area.{ending}") for ending in ("dbf", "prj", "shp")]
    assert files_behind(str(months[0].parent)) == files_behind(f"{months[0].parent}/*.csv") == months
    assert files_behind(str(parts[2])) == files_behind(f"{parts[2]}:area") == parts
    assert files_behind(f"POLYGON (({'1 2, ' * 999}))") == []


def test_faults_name_their_file(months, quakes, save, tmp_path):
    np.savez(tmp_path / "a.npz", np.eye(3), np.eye(3))
    bad = save(quakes.assign(latitude=[33.5, "north", *[33.1] * 38]).to_csv(index=False), "bad.csv")
    with zipfile.ZipFile(mixed := tmp_path / "mixed.zip", "w") as archive:
        archive.write(months[0], "street.csv")
        archive.writestr("stops.csv", "date,lat,lon\n2021-03-01,33,-116")
    save("<html>Not found", "months/2021-05.csv")
    for source, message in (
        ([*months, bad], "bad.csv, line 3: latitude is 'north'"),
        ([*months, save("t,x,y\n1,2,3")], "events.csv: its times, places or sequences are of another kind"),
        ([tmp_path / "a.npz", bad], "sequences without names"),
        (tmp_path / "*.tsv", "None fits it as a pattern"),
        (months[0].parent, "2021-05.csv: a web page"),
        (mixed, "different tables of events, such as 'stops.csv', 'street.csv'. Name one"),
    ):
        with pytest.raises(KstppError, match=message):
            read_events(source)


@pytest.mark.parametrize(
    ("content", "name"),
    [(b"%PDF-1.7\n", "a PDF"), (b"SQLite format 3\0", "an SQLite"), (b"", "an unknown binary file")],
)
def test_a_binary_file_is_named_and_not_shown(content, name, save):
    for rest in (np.random.default_rng(0).bytes(3000), b"\0\0\0\0time,lat\0\0\0\0\0\0a" * 50):
        with pytest.raises(KstppError, match=f"events.csv: {name}[ ,.a-zA-Z]+$"):
            read_events(save(content + rest))


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code, "".join(capsys.readouterr())


def test_commands_take_several_files_and_a_model_forgets_them(months, quakes, save, tmp_path, capsys):
    extra = save(quakes[:1].assign(time=pd.Timestamp("2021-05-01 10:00:01")).to_csv(index=False))
    assert json.loads(run(capsys, "inspect", *months, extra, "--json")[1])["events"] == 41
    code, said = run(capsys, "fit", *months, "--model", "poisson", "--out", tmp_path / "model")
    assert code == 0 and "2021-0*.csv" in said
    assert run(capsys, "fit", *months, extra, "--model", "poisson", "--out", tmp_path / "model")[0] == 0
    assert "events.csv" not in "".join(path.read_text() for path in (tmp_path / "model").glob("*.json"))
    code, said = run(capsys, "predict", tmp_path / "model", extra, *months, "--out", months[1])
    assert code == 1 and "would be overwritten" in said
