import json
from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from kstpp import KstppError, read_events
from kstpp.data.domain import Domain
from kstpp.data.events import Events, EventSequence
from kstpp.data.frame import Frame
from kstpp.data.region import Region
from kstpp.data.splits import hold_out, rejoin, split_at
from kstpp.reading.cuts import split

SQUARE = Region(0, 1, 0, 1)


def catalog(count=100, sequences=1):
    points = np.column_stack([np.arange(count) + 0.5, np.random.default_rng(0).random((count, 2))])
    return Events(tuple(EventSequence(points, 0.0, float(count), name=str(n)) for n in range(sequences)), SQUARE)


@pytest.mark.parametrize(
    ("points", "message"),
    [([[1, 2]], "shape"), ([[1, np.nan, 0]], "NaN"), ([[2, 0, 0], [1, 0, 0]], "order"), ([[11, 0, 0]], "window")],
)
def test_a_sequence_checks_itself(points, message):
    with pytest.raises(KstppError, match=message):
        EventSequence(np.array(points, dtype=float), 0, 10)


def test_the_digest_sees_every_part_of_a_fit():
    events = catalog()
    changed = [
        events,
        replace(events, region=Region(0, 2, 0, 1)),
        replace(events, frame=Frame(dated=True)),
        events.with_sequences([replace(events[0], end=101.0)]),
        events.with_sequences([replace(events[0], marks=np.ones(100))]),
        events.with_sequences([events[0].select(slice(99))]),
    ]
    assert len({one.digest() for one in changed}) == len(changed)
    assert catalog().digest() == events.digest()


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(st.integers(-4, 44))
def test_a_cut_scores_each_event_and_each_moment_once(halves):
    events = catalog(20)
    early, late = split_at(events, halves / 2)
    np.testing.assert_array_equal(np.concatenate([early.scored_points(), late.scored_points()]), events[0].points)
    assert early.exposure + late.exposure == 20
    assert all(len(part) == 20 for part in late)


def test_split_by_default_and_at_given_times():
    events = catalog()
    assert [part.count for part in split(events)] == [75, 10, 15]
    train, val, test = split(events, "50", 80)
    assert [(part[0].start, part[0].end, len(part[0])) for part in (train, val, test)] == [
        (0, 50, 50),
        (50, 80, 80),
        (80, 100, 100),
    ]
    assert [len(part) for part in split(catalog(sequences=20))] == [15, 2, 3]
    assert [part.name for part in hold_out(catalog(sequences=20), 0.1)[1]] == ["18", "19"]
    for cuts, message in (((80, 50), "not before"), ((None, 200), "no events lie after 200"), ((-1, 9), "before -1")):
        with pytest.raises(KstppError, match=message):
            split(events, *cuts)
    with pytest.raises(KstppError, match="Too few events"):
        split(catalog(2))


def test_rejoining_undoes_a_split():
    train, val, _ = split(split_at(catalog(), 10)[1], 50, 80)
    assert [(part.start, part.end, part.count) for part in rejoin(train, val)] == [(10, 80, 70)]
    assert rejoin(train, val, history=True).count == 80
    assert len(rejoin(*hold_out(catalog(sequences=20), 0.1))) == 20


def test_a_polygon_with_a_hole():
    region = Region.from_polygon(shapely.Polygon([(0, 0), (4, 0), (0, 4)], [shapely.box(0.5, 0.5, 1.5, 1.5).exterior]))
    assert region.area == 7
    assert region.contains(np.array([[0, 0], [1, 1], [2, 2], [3, 3]])).tolist() == [True, False, True, False]
    assert region.cell_areas(np.array([0, 2, 4]), np.array([0, 2, 4])).tolist() == [[3, 2], [2, 0]]
    centroid = (8 * 4 / 3 - 1) / 7
    np.testing.assert_allclose(region.sample(20_000, np.random.default_rng(0)).mean(axis=0), centroid, atol=0.03)
    assert Region.from_json(json.loads(json.dumps(region.to_json()))) == region


def test_a_frame_returns_dates_and_degrees():
    frame = Frame(dated=True, centre=(10.0, 0.0), timezone="Asia/Tokyo")
    row = frame.table(np.array([[1.0, 111.3195, 0.0]])).iloc[0]
    assert row.time.isoformat() == "1970-01-02T09:00:00+09:00"
    assert (row.longitude, row.latitude) == pytest.approx((11, 0), abs=1e-4)


def test_a_domain_brings_other_events_into_its_frame(quakes):
    south = read_events(quakes, region=(-117, -116, 33, 33.5), mark="mag")
    domain = Domain.from_json(json.loads(json.dumps(Domain.of(south).to_json())))
    assert domain == Domain.of(south)
    aligned = domain.align(read_events(quakes, mark="mag"))
    np.testing.assert_allclose(aligned[0].points, south[0].points, atol=1e-5, rtol=0)
    assert f"{40 - south.count} events outside" in aligned.notices[-1]
    for other, message in ((catalog(), "fitted on dates"), (read_events(quakes), "mark")):
        with pytest.raises(KstppError, match=message):
            domain.align(other)
