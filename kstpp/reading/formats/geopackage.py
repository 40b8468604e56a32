"""GeoPackage. It is a database, so what it would compute or open is looked at before GDAL gets it."""

import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from kstpp import limits
from kstpp.errors import KstppError, suggestion
from kstpp.reading.formats.layers import read_layer
from kstpp.reading.formats.source import Source
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import Draft, RawTable, printable, quoted
from kstpp.reading.systems import check_closed

_LAYERS = """
    select c.table_name, g.geometry_type_name from gpkg_contents c
    left join gpkg_geometry_columns g on g.table_name = c.table_name
    where c.data_type in ('features', 'attributes') limit 1000
"""


def recognises(source: Source) -> bool:
    return source.content.startswith(b"SQLite format 3\0") and b"gpkg_geometry_columns" in source.content


def read(source: Source, options: ReadOptions) -> list[Draft]:
    """A draft for each layer. Those that may hold polygons have some doubt."""
    with _copy(source) as (_, database):
        stored = _stored_tables(database, source.place)
        kinds = {str(name): str(kind or "").upper() for name, kind in database.execute(_LAYERS)}
        if options.sheet is not None and options.sheet not in kinds:
            advice = suggestion(options.sheet, map(printable, kinds))
            raise KstppError(f"{source.place}: there is no layer {quoted(options.sheet)}. {advice}")
        layers = [name for name in kinds if options.sheet in (None, name) and name.lower() in stored]
        heads = {name: [str(column[1]) for column in _columns(database, name)] for name in layers}
    if not layers:
        cause = "has no stored layer of features; views and virtual tables are not read"
        raise KstppError(f"{source.place}: {cause}. Export the layer to a new file.")
    drafts = []
    for name, head in heads.items():
        flat = kinds[name] and "POINT" not in kinds[name]
        places = ["x", "y"] if kinds[name] and "POLYGON" not in kinds[name] and "LINE" not in kinds[name] else []
        drafts.append(Draft([[*head, *places]], partial(_table, source, name), name, doubt=int(bool(flat))))
    return drafts


@contextmanager
def _copy(source: Source) -> Iterator[tuple[Path, sqlite3.Connection]]:
    """A private copy. It takes in the log of a file that a GIS has open, which holds the latest edits."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "layers.gpkg")).write_bytes(source.content)
        if log := source.beside(".gpkg-wal"):
            Path(folder, "layers.gpkg-wal").write_bytes(log)
        try:
            with closing(sqlite3.connect(path)) as database:
                database.text_factory = lambda text: text.decode("utf-8", "replace")
                database.execute("pragma trusted_schema = off")
                yield path, database
        except (sqlite3.Error, UnicodeError):
            raise KstppError(f"{source.place}: the GeoPackage is damaged or cut short. Export it again.") from None


def _stored_tables(database: sqlite3.Connection, place: str) -> set[str]:
    """Those that hold their rows. A view or a virtual table runs code, and could open another file."""
    found = database.execute("select lower(name), rootpage, sql from sqlite_master where type in ('table', 'view')")
    stored = set()
    for name, page, sql in found.fetchall():
        computed = not page or " ".join(str(sql).lower().split()[:2]) != "create table"
        if not computed and not any(column[6] for column in _columns(database, name)):
            stored.add(name)
        elif str(name).startswith(("gpkg", "sqlite_", "ogr_")):
            raise KstppError(f"{place}: its table {quoted(name)} is computed, not stored. Export the layer again.")
    for row in database.execute("select * from gpkg_spatial_ref_sys"):
        check_closed(" ".join(map(str, row)), place)
    return stored


def _columns(database: sqlite3.Connection, table: str) -> list[tuple]:
    return database.execute(f"pragma table_xinfo({_name(table)})").fetchall()


def _name(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _table(source: Source, layer: str, index: int) -> RawTable:
    with _copy(source) as (path, database):
        columns = _columns(database, layer)
        (rows,) = database.execute(f"select count(*) from {_name(layer)}").fetchone()
        source.check_table(rows, len(columns))
        # A default is stored once, and stands in every row that is older than its column.
        limits.check_memory(source.place, rows * sum(len(str(column[4] or "")) for column in columns), source.packed)
        # GDAL trusts the stated number of features, and builds its arrays by it.
        database.execute("drop table if exists gpkg_ogr_contents")
        database.commit()
        database.close()
        return read_layer(f"GPKG:{path}", source.place, f"GeoPackage, layer {quoted(layer)}", None, layer=layer)
