"""The catalogs of seismology and of biodiversity, with the habits of those who publish them."""

import io
import zipfile

import numpy as np
import pytest

from kstpp import KstppError, read_events


def degrees(events):
    return events.frame.unproject(events[0].as_recorded[np.argsort(events[0].rows), 1:]).round(5).tolist()


def origin(name, time, latitude, longitude, inner=""):
    values = {"time": time, "latitude": latitude, "longitude": longitude, "depth": 5000}
    cells = "".join(f"<{key}><value>\n{own}</value><uncertainty>9</uncertainty></{key}>" for key, own in values.items())
    return f'<origin publicID="{name}">{cells}<type>hypocenter</type>{inner}</origin>'


def magnitude(name, value, tag="mag"):
    return f'<magnitude publicID="{name}"><{tag}><value>{value}</value></{tag}></magnitude>'


PREFERS = "<preferredOriginID>b</preferredOriginID><preferredMagnitudeID>n</preferredMagnitudeID>"
QUAKEML = f"""<?xml version="1.0" encoding="ISO-8859-1"?><!-- A catalog -->
<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2"><eventParameters>
<event><description><text>Cañón</text><type>region name</type></description>
  <pick><time><value>2022-02-04T18:27:59Z</value></time></pick>
  <stationMagnitude><mag><value>9</value></mag></stationMagnitude>
  {origin("a", "2022-02-04T18:00:00Z", 30, 20)}{origin("b", "2022-02-04T18:27:41.49Z", 37.8, 21.6)}
  {magnitude("m", 1)}{magnitude("n", 2.5)}{PREFERS}</event>
<event>{origin("b", "2022-02-09T03:50:54", 38.1, 21.7)}
  {origin("c", "2022-02-01T00:00:00", 3, 2)}{magnitude("n", 3)}</event>
<event><type>not existing</type>{origin("d", "2022-02-10T00:00:01Z", 38, 21)}</event>
<event publicID="no origin"/>
</eventParameters></q:quakeml>"""


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8-sig", "utf-16"])
def test_quakeml_gives_each_event_its_preferred_origin(encoding, save, stated):
    events = read_events(save("\n" + QUAKEML, "a.xml", encoding), mark="magnitude", timezone="Asia/Tokyo")
    assert stated(events) == ["2022-02-04T18:27:41.490", "2022-02-09T03:50:54"]
    assert (degrees(events), events[0].marks.tolist()) == ([[21.6, 37.8], [21.7, 38.1]], [2.5, 3])
    assert [notice[-9:] for notice in events.notices] == ["event 3).", "event 2).", "event 4)."]
    assert read_events(save(QUAKEML), mark="depth")[0].marks.tolist() == [5, 5]


def test_seiscomp_keeps_origins_beside_their_events(save, stated):
    origins = origin("a", "2020-01-01T01:00:00Z", 1, 2) + origin(
        "b", "2020-01-02T01:00:01Z", 3, 4, magnitude("n", 4, "magnitude")
    )
    text = f"<seiscomp><EventParameters>{origins}<event>{PREFERS}</event></EventParameters></seiscomp>"
    events = read_events(save(text), mark="mag")
    assert (stated(events), degrees(events), events[0].marks.tolist()) == (["2020-01-02T01:00:01"], [[4, 3]], [4])


@pytest.mark.parametrize("entity", ['"Cañón"', 'SYSTEM "{other}"'])
def test_xml_expands_no_entity(entity, save):
    declaration = f"<!DOCTYPE q [<!ENTITY e {entity.format(other=save('Cañón', 'other.txt'))}>]>"
    with pytest.raises(KstppError, match="DOCTYPE"):
        read_events(save(QUAKEML.replace("Cañón", "&e;").replace("<!-- A catalog -->", declaration)))


NDK = """\
MLI  1976/01/01 01:29:60.0 -28.61 -177.64  59.0 6.2 0.0 SOME ISLANDS, FAR AWAY
M010176A         B:  0    0   0 S:  0    0   0 M: 12   30 135 CMT: 1 BOXHD:  9.4
CENTROID:     13.8 0.2 -29.25 0.02 -176.96 0.01 447.8  0.6 FREE O-00000000000000
26  7.680 0.090  0.090 0.060 -7.770 0.070  1.390 0.160  4.520 0.160 -3.260 0.060
V10   8.940 75 283   1.260  2  19 -10.190 15 110   9.560 202 30   93  18 60   88
"""


def test_ndk_gives_hypocentres_and_moment_magnitudes(save, stated):
    events = read_events(save(NDK + "\n" + NDK.replace("01/01", "01/05").replace("-28.61", " -8.00")), mark="mag")
    assert stated(events) == ["1976-01-01T01:30:00", "1976-01-05T01:30:00"]
    assert (degrees(events), events[0].rows.tolist()) == ([[-177.64, -28.61], [-177.64, -8]], [1, 7])
    assert events[0].marks[0] == 7.25  # 9.56e19 N m
    assert degrees(read_events(save(NDK), x="centroid_longitude")) == [[-176.96, -29.25]]
    with pytest.raises(KstppError, match="line 6: the last record is cut short"):
        read_events(save(NDK + NDK[:200]))


ZMAP = [[8.44, 46.3, 2017.418, 6, 2, 2.9, 7.9, 14, 55, 45.5], [7.8, 46.55, 2018.0, 12, 31, 2.0, np.nan, 23, 54, 7]]


@pytest.mark.parametrize(("style", "separator", "extra"), [("%g", "\t", 0), ("%16.8e", "", 3), ("%.3f", ",", 0)])
def test_zmap_in_its_notations(style, separator, extra, save, stated):
    lines = [separator.join(style % value for value in [*row, *[0.5] * extra]) for row in ZMAP]
    events = read_events(save("\n".join(["% A catalog", *lines])), mark="mag", timezone="Europe/Zurich")
    assert stated(events) == ["2017-06-02T14:55:45.500", "2017-12-31T23:54:07"]
    assert (degrees(events), events[0].rows.tolist()) == ([[8.44, 46.3], [7.8, 46.55]], [2, 3])
    assert (events[0].marks.tolist(), events.notices) == ([2.9, 2], ())


def test_old_zmap_has_short_years_and_ends_with_the_depth(save, stated):
    events = read_events(save("".join(f"8.{n}1 46.{n}3 8{n} 6 {n} 2.5 7\n" for n in range(1, 7))))
    assert stated(events) == [f"198{n}-06-0{n}" for n in range(1, 7)]


def test_a_decimal_year_with_no_month_is_an_instant(save, stated):
    events = read_events(save("8.1 46.1 2021.5 NaN NaN 2.5 7 NaN NaN\n" + "8.2 46.3 2021.6 8 8 2.5 7 1 2\n"))
    assert stated(events) == ["2021-07-02T12:00:00", "2021-08-08T01:02:00"]


def test_other_numbers_without_a_header_are_no_zmap(save):
    with pytest.raises(KstppError, match="no row names the columns"):
        read_events(save("2017 6 2 14 55 45.5 46.3 8.44 7.9 2.9\n2017 6 3 14 55 45.5 46.4 8.41 7.9 2.9"))


SCEDC = """#YYY/MM/DD HH:mm:SS.ss ET GT MAG  M   LAT       LON     DEPTH Q  EVID     NPH NGRM
2018/01/01 09:15:59.32 eq l  2.72 l  33.20000 -116.70000   6.5 A 90000001   82  562
2018/01/03 10:53:23.64 qb l -0.02 h  33.80000 -116.80000  -0.1 C 90000009   37 1589

### Number of rows returned: 2
"""
FDSN = """{}
1|2018-01-01T09:15:59.320000|33.2|-116.7|6.5|XX|||1|ml|2.72|XX|"Old" Town, 3 km N{}
2|2018-01-03T10:53:23.640000|33.8|-116.8|-0.1|XX|||2|mh|-0.02|XX|"Costa, Marchigiana{}
"""
ISC = """International Seismological Centre
--EVENT--|--------------------ORIGIN (PRIME HYPOCENTRE)-------------------|------MAGNITUDES-----...
  EVENTID,TYPE,AUTHOR   ,DATE      ,TIME       ,LAT     ,LON      ,DEPTH,DEPFIX,AUTHOR   ,TYPE  ,MAG
        1,  ke,ISC      ,2018-01-01,09:15:59.32, 33.2000,-116.7000,  6.5,      ,ISC      ,mb    ,  3.0,XX   ,ML  ,2.72
        2,  ke,ISC      ,2018-01-03,10:53:23.64, 33.8000,-116.8000, 10.0,TRUE  ,XX       ,ML    ,-0.02

STOP
Agencies whose data contributed, in order, by code
"""
NAMES = "EventID Time Latitude Longitude Depth/km Author Catalog Contributor ContributorID MagType Magnitude MagAuthor"
NAMES = [*NAMES.split(), "EventLocationName"]
TEXTS = {
    "SCEDC": SCEDC,
    "SCEDC's page": f"<HTML>\n<BODY><H2>Search results</H2>\n<PRE>\n{SCEDC}</PRE>\n<p>Thank you</BODY></HTML>",
    "SCEDC's year": f"# Catalog of 2018\n# lat and lon are in degrees, and time in UTC\n{SCEDC}",
    "SCEDC without names": SCEDC.partition("\n")[2],
    "SCEDC before 2016": SCEDC.partition("\n")[2].replace("eq l", "le").replace("qb l", "qb"),
    "ISC": ISC,
    "FDSN without names": FDSN.format("", "", ""),
    "FDSN": FDSN.format("#" + "|".join(NAMES), "", ""),
    "FDSN with spaces": FDSN.format("# " + " | ".join(NAMES), "", ""),
    "FDSN with types": FDSN.format("|".join([*NAMES, "EventType"]), "|earthquake", "|"),
    "FDSN with a closing bar": FDSN.format("#" + "|".join(NAMES), "|", "|"),
    "FDSN with a column too many": FDSN.format("#" + "|".join(NAMES), "|earthquake", "|earthquake"),
    "FDSN with remarks": FDSN.format("#" + "|".join(NAMES), "", "") + "# Agencies: XX\n",
    "FDSN of SCEDC": FDSN.format("#" + "|".join(NAMES), "", "").replace("Longi", "Longti").replace("-01-", "/01/"),
}


@pytest.mark.parametrize("name", TEXTS)
def test_the_text_of_data_centres(name, save, stated):
    events = read_events(save(TEXTS[name]), mark="magnitude", timezone="Asia/Tokyo", keep="all")  # They are in UTC.
    assert stated(events) == ["2018-01-01T09:15:59.320", "2018-01-03T10:53:23.640"]
    assert (degrees(events), events[0].marks.tolist()) == ([[-116.7, 33.2], [-116.8, 33.8]], [2.72, -0.02])


GBIF = """gbifID\tlocality\toccurrenceStatus\tdecimalLatitude\tdecimalLongitude\teventDate\tverbatimEventDate\tmodified
1\t"The Old Mill\tPRESENT\t59.7\t10.5\t2020-03-10T23:53:44\t10.3.2020\t2024-02-10T08:15:00Z
2\t5" from the wall\tPRESENT\t59.8\t10.3\t2020-06\tJune 2020\t2024-02-10T08:15:01Z
3\t\tABSENT\t59.6\t10.1\t2020-09-01\t1.9.2020\t2024-02-10T08:15:02Z
"""


def test_a_gbif_download_has_no_quoting_and_lists_absences(save, stated):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr(
            "meta.xml", "<archive><core><files><location>occurrence.txt</location></files></core></archive>"
        )
        for name in ("verbatim.txt", "occurrence.txt"):
            archive.writestr(name, GBIF)
    for content in (GBIF, buffer.getvalue()):
        events = read_events(save(content))
        assert stated(events) == ["2020-03-10T23:53:44", "2020-06-01"]
        assert str(events.frame.dates(np.array([events[0].end]))[0].date()) == "2020-09-02"
        assert any("1 row recorded an absence" in notice for notice in events.notices)
