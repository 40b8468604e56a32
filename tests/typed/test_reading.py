import numpy as np
import pytest

import kstpp
from kstpp.data.domain import Domain
from kstpp.data.store import events_table, load_events, save_events
from kstpp.reading.options import ReadOptions
from kstpp.reading.stages import read_like

HEADER = "t,x,y,kind,age,ward\n"


def test_each_event_keeps_its_type_and_marks_whatever_the_order_of_the_rows(read, table):
    table = table.assign(size=np.sqrt(table.t))
    events = read(table.sample(frac=1, random_state=0), type="kind", mark=["sex", "age", "size"])
    assert (events.type, events.mark, events.traits) == ("kind", "age", ("size", "sex"))
    assert events_table(events)[["kind", "age", "size", "sex"]].to_dict("list") == {
        name: table[name].tolist() for name in ("kind", "age", "size", "sex")
    }


def test_labels_stay_text_and_empty_cells_get_a_notice(save):
    path = save(HEADER + "1,0,0,01,5,7\n2,1,1,1,6,8\n3,2,3,,7,\n")
    events = kstpp.read_events(path, type="kind", mark=["age", "ward:category"])
    assert events[0].types.tolist() == ["01", "1", "unknown"]
    assert events[0].traits["ward"].tolist() == ["7", "8", "unknown"]
    assert [any(f"had no {name}" in notice for notice in events.notices) for name in ("kind", "ward")] == [True, True]


def test_stored_events_keep_them_and_the_digest_tells_them_apart(read, table, events, tmp_path):
    save_events(events, tmp_path / "events.parquet")
    stored = load_events(tmp_path / "events.parquet")
    assert stored[0].types.tolist() == table.kind.tolist() and stored[0].traits["sex"].tolist() == table.sex.tolist()
    relabelled = read(table.assign(kind=table.kind[::-1].to_numpy()), type="kind", mark="sex")
    assert stored.digest() == events.digest() != relabelled.digest()
    assert events.untyped().digest() == read(table).digest()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"type": "many"}, "21 different values.*Group them"),
        ({"mark": "many:category"}, "21 different values.*Group them"),
        ({"type": "kind", "mark": "kind"}, "named twice"),
        ({"type": "empty"}, "empty has no values"),
        ({"type": "kinds"}, "--type"),
    ],
)
def test_a_column_that_cannot_serve_is_refused(read, table, options, message):
    with pytest.raises(kstpp.KstppError, match=message):
        read(table.assign(many=np.arange(len(table)) % 21, empty=""), **options)


@pytest.mark.parametrize(
    ("mark", "message"),
    [(["age", "one"], "same value"), (["age", "months"], "follows.*'age'"), ("is_a", "follows.*'kind'")],
)
def test_a_mark_that_adds_nothing_is_refused(read, table, mark, message):
    table = table.assign(one="x", months=12 * table.age, is_a=np.where(table.kind == "A", "yes", "no"))
    with pytest.raises(kstpp.KstppError, match=message):
        kstpp.fit(read(table, type="kind", mark=mark), progress=False)


def test_a_new_type_is_refused_and_a_new_label_gets_a_notice(read, table, events):
    domain = Domain.of(events)
    with pytest.raises(kstpp.KstppError, match=r"never saw the type 'D'.*knows 'A', 'B', 'C'"):
        read_like(table.replace({"kind": {"C": "D"}}), domain, {}, ReadOptions())
    with pytest.raises(kstpp.KstppError, match="uses the type 'kind'"):
        domain.align(read(table, mark="sex"))
    with pytest.raises(kstpp.KstppError, match="uses the mark 'sex'"):
        domain.align(read(table, type="kind"))
    assert "never saw the sex" in read_like(table.replace({"sex": {"f": "w"}}), domain, {}, ReadOptions()).notices[-1]


def test_marks_named_in_another_order_keep_their_roles(read, table):
    table = table.assign(size=np.sqrt(table.t))
    aligned = Domain.of(read(table, mark=["age", "size"])).align(read(table, mark=["size", "age"]))
    np.testing.assert_array_equal([aligned[0].marks, aligned[0].traits["size"]], table[["age", "size"]].T)
