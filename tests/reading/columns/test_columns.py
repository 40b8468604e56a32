import pytest

from kstpp import KstppError, read_events
from kstpp.reading.stages import ReadOptions, understand

D, C, X, Y = "2021-03-14", "15:09", -73.5, 40.5
M = f"{D} {C}"


def layout(save, columns, **options):
    text = ",".join(columns) + "\n" + ",".join(map(str, columns.values()))
    found = understand(save(text), ReadOptions(**options))
    return " | ".join(found.columns[role] for role in ("time", "x", "y")), found.events.frame.geographic


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"updated": M, "TIME": M, "Lat": Y, "LNG": X, "latError": 1}, "TIME | LNG | Lat"),
        ({"time": M, "x": 1, "y": 2, "longitude": X, "latitude": Y}, "time | longitude | latitude"),
        (
            {"ended_at": M, "started_at": M, "end_lat": Y, "end_lng": X, "start_lat": Y, "start_lng": X},
            "started_at | start_lng | start_lat",
        ),
        (
            {
                "starttime": M,
                "stoptime": M,
                "start station latitude": Y,
                "start station longitude": X,
                "birth year": 1980,
            },
            "starttime | start station longitude | start station latitude",
        ),
        (
            {"tpep_dropoff_datetime": M, "tpep_pickup_datetime": M, "pickup_longitude": X, "pickup_latitude": Y},
            "tpep_pickup_datetime | pickup_longitude | pickup_latitude",
        ),
        (
            {"Date Rptd": D, "DATE OCC": "03/14/2021 12:00:00 AM", "TIME OCC": 930, "LAT": Y, "LON": X},
            "DATE OCC+TIME OCC | LON | LAT",
        ),
        (
            {
                "CMPLNT_FR_DT": D,
                "CMPLNT_FR_TM": C,
                "CMPLNT_TO_DT": D,
                "CMPLNT_TO_TM": C,
                "RPT_DT": D,
                "Latitude": Y,
                "Longitude": X,
            },
            "CMPLNT_FR_DT+CMPLNT_FR_TM | Longitude | Latitude",
        ),
        (
            {
                "Date": M,
                "Year": 2021,
                "Updated On": M,
                "X Coordinate": 1,
                "Y Coordinate": 2,
                "Latitude": Y,
                "Longitude": X,
            },
            "Date | Longitude | Latitude",
        ),
        ({"Month": "2021-03", "Longitude": X, "Latitude": Y}, "Month | Longitude | Latitude"),
        (
            {"year": 2021, "month": 3, "day": 4, "hour": 5, "minute": 6, "lat": Y, "long": X},
            "year+month+day+hour+minute | long | lat",
        ),
        ({"Datum": "14.03.2021", "Uhrzeit": C, "Breite": Y, "Länge": X}, "Datum+Uhrzeit | Länge | Breite"),
        (
            {"eventDate": M, "decimalLatitude": Y, "decimalLongitude": X},
            "eventDate | decimalLongitude | decimalLatitude",
        ),
        ({"Time (UTC)": M, "T": 21.5, "Lat (°N)": Y, "Lon [deg]": X}, "Time (UTC) | Lon [deg] | Lat (°N)"),
    ],
)
def test_usual_names(columns, expected, save):
    assert layout(save, columns) == (expected, True)


def test_the_plain_table_stays_plain_whatever_else_it_holds(save):
    assert layout(save, {"t": 1, "x": 2, "y": 3, "date": D, "lon": X, "lat": Y}) == ("t | x | y", False)


def test_options_override_and_one_axis_finds_its_partner(save):
    columns = {"a": D, "b": C, "time": M, "start_lat": Y, "start_lng": X, "end_lat": Y, "end_lng": X, "u": 1, "v": 2}
    assert layout(save, columns, time="a+b", x="END_LNG") == ("a+b | end_lng | end_lat", True)
    assert layout(save, columns, x="u", y="v") == ("time | u | v", False)
    assert layout(save, columns, x="u", y="v", coordinates="degrees")[1]
    assert not layout(save, columns, coordinates="plain")[1]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (
            {"report_date": D, "court_date": "2021-04-01", "lat": Y, "lon": X},
            {},
            "could each be time. Name one with --time",
        ),
        ({"name": "a", "lat": Y, "lon": X}, {}, "no column of times among 'name', 'lat', 'lon'"),
        ({"time": M, "lat": Y, "lon": X}, {"mark": "latt"}, "no column 'latt' for --mark. Did you mean 'lat'"),
        ({"time": M, "lat": Y, "lon": X}, {"x": "lat", "y": "lat"}, "different columns"),
        (
            {"time": M, "latitude": 136.2, "longitude": 35},
            {},
            "line 2: latitude is 136.2, outside -90..90.*swapped, pass --x latitude --y longitude",
        ),
    ],
)
def test_doubt_names_the_option(columns, options, message, save):
    with pytest.raises(KstppError, match=message):
        layout(save, columns, **options)


def test_sequences_and_marks_are_used_only_as_asked(save):
    path = save("city,sequence,t,x,y,mag\nNA,0,1,1,2,3\nNA,1,2,2,3,\nb,1,3,4,5,5")
    assert [part.name for part in read_events(path, sequence="city")] == ["NA", "b"]
    assert len(read_events(path, sequence="none")) == 1
    assert read_events(path)[0].marks is None
    marked = read_events(path, mark="mag")
    assert marked[1].marks.tolist() == [4, 5]
    assert marked.notices == ("1 row had no mag: given the median, 4 (line 3).",)
