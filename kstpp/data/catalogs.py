"""The public catalogs of the studies, as plain tables with their regions. They keep their makers' licences."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from kstpp.data.benchmarks import GITHUB, NPP
from kstpp.data.downloads import MIRROR, RemoteFile, current_mirror, fetch
from kstpp.errors import KstppError
from kstpp.files import atomic_path

_ETAS = f"{GITHUB}/lmizrahi/etas/097f08b69a4f/input_data"
_COLUMNS = ["time", "longitude", "latitude", "magnitude"]
_TOLERANCE = 0.002
"""Of the number of events. The copies that the reports were made from lack a few simultaneous ones."""


@dataclass(frozen=True)
class Original:
    """The makers' table, under an address that names a commit."""

    base: str
    table: str
    region: str | tuple[float, float, float, float] | None
    """Their array of latitudes and longitudes, or the west, south, east and north of a box."""
    events: int
    until: str


@dataclass(frozen=True)
class Catalog:
    checksums: dict[str, str]
    """The SHA-256 of the events and of any region, by their paths in a mirror."""
    makers: str
    """The repository on GitHub and its commit."""
    original: Original | None = None
    """None if the makers keep it in a form that kstpp does not convert, such as R's."""


CATALOGS = {
    "ComCat": Catalog(
        {
            "EarthquakeNPP/ComCat.csv.gz": "f2759bae55ea848b6420c330e099013813ac14443ac38277f13a590720ea2b1d",
            "EarthquakeNPP/ComCat.geojson": "65a4fc759a357b049e1721194f16152583bb6c33f9586b01d6d4a32db069cee3",
        },
        "ss15859/EarthquakeNPP 8d70bcb11cb0",
        Original(NPP, "ComCat/ComCat_catalog.csv", "ComCat/ComCat_shape.npy", 92_255, "2020-01-17"),
    ),
    "SCEDC": Catalog(
        {
            "EarthquakeNPP/SCEDC.csv.gz": "fb9170ee446c36a771b07c426dc166f42d12a07a70ba87573e094d0a6ef49c87",
            "EarthquakeNPP/SCEDC.geojson": "23da459b924ae30334bfa773ca5c1db6c51bd67998637d85d48448c62498b5e5",
        },
        "ss15859/EarthquakeNPP 8d70bcb11cb0",
        Original(NPP, "SCEDC/SCEDC_catalog.csv", "SCEDC/SCEDC_shape.npy", 130_356, "2020-01-01"),
    ),
    "SaltonSea": Catalog(
        {
            "EarthquakeNPP/SaltonSea.csv.gz": "b4e6fc7f901e800565c21136e7461dee795f856f96dbeab4d38020adc053c281",
            "EarthquakeNPP/SaltonSea.geojson": "5b093f6f2d00f355e9f0b546bd50faf6603ce51a1b4371f022a97720dc25058b",
        },
        "ss15859/EarthquakeNPP 8d70bcb11cb0",
        Original(NPP, "QTM/SaltonSea_catalog.csv", "QTM/SaltonSea_shape.npy", 45_569, "2018-01-01"),
    ),
    "WHITE": Catalog(
        {
            "real/WHITE.csv.gz": "8b64fd885d7a8fe0fdfb6cadc50aee170cba30d8e07855e47edf205f09a969f2",
            "real/WHITE.geojson": "a3b64c1beab8193288f122c847764e7bdb5892c72e036ebf32ea01c8007fb2e3",
        },
        "ss15859/EarthquakeNPP 8d70bcb11cb0",
        Original(NPP, "WHITE/WHITE_catalog.csv", "WHITE/WHITE_shape.npy", 58_636, "2021-01-01"),
    ),
    "Japan": Catalog(
        {
            "real/Japan.csv.gz": "849bc377f1d8dacda355e9346614fed955ee62906a13c1f4c72456d0255e7910",
            "real/Japan.geojson": "83fcb6c883239d8ab623f14316e9d9e293ca185987cc2fa361ba7f47d5ff4907",
        },
        "ss15859/EarthquakeNPP 8d70bcb11cb0",
        Original(NPP, "Japan_Deprecated/Japan_catalog.csv", (122, 22, 150, 46), 37_581, "2020-01-01"),
    ),
    "SanJac": Catalog(
        {
            "QTM/SanJac_catalog.csv": "611c18758e2e3b5f7dd703d86ccbbd8b49eff06fe1a2fede2943c807475c877f",
        },
        "ss15859/EarthquakeNPP 8d70bcb11cb0",
        Original(NPP, "QTM/SanJac_catalog.csv", None, 21_291, "2018-01-01"),
    ),
    "swiss_quakes": Catalog(
        {
            "real/swiss_quakes.csv.gz": "8f1bce00e08874476f04c7881746c6c04f4ebed56973930328b0458d5ddc472c",
            "real/swiss_quakes.geojson": "370fcf49fb5e4dca4e190f2451b575f9f7883701223ba93bfb60c7c0d0245e7c",
        },
        "lmizrahi/etas 097f08b69a4f",
        Original(_ETAS, "ch_catalog.csv", (5.85, 45.7, 10.6, 47.9), 22_526, "2022-01-01"),
    ),
    "CentralItaly": Catalog(
        {
            "real/CentralItaly.csv.gz": "36cc69a1338ba4575fb08b665beb3c6e2d8e7ed7a507e8efd3a1f2a547052454",
            "real/CentralItaly.geojson": "ce997f78940c28f28f3f2853a232ff48cd11276809c286a07fc40ea01629a4c5",
        },
        "edinburgh-seismicity-hub/ETAS.inlabru a34b3c4ee8cc",
    ),
    "italy_quakes": Catalog(
        {
            "real/italy_quakes.csv.gz": "cb1c472b36dec6ec88cd4a91b783c8b3993f56847ecaba0bc8dea39d394baa97",
            "real/italy_quakes.geojson": "4a84509586d217ddb17e7e3137cb4608ed681a16d1dd4a4f072cef7492aa581f",
        },
        "cran/ETAS b4e18b7e2633",
    ),
    "groningen": Catalog(
        {
            "real/groningen.csv.gz": "140907fb82b1e1a8001ed54c5f675311a7b3fb9a4e1f1711c80b9fb6b630e7fa",
        },
        "ddempsey/groningen ec92c476942c",
    ),
    "dc_gunfire": Catalog(
        {
            "real/dc_gunfire.csv.gz": "75df574f46f8d79ec08be60e6c1efe276731b90e5cc38c2c0ac21aa081fcd783",
        },
        "andrewjholbrook/unknown_locs 2c1181b7f46f",
    ),
    "chicago_burglary": Catalog(
        {
            "real/chicago_burglary.csv.gz": "8344cb5e4bf7f00573878edee9b93530bd7706f7825efa5c6dde1a82dd755a43",
        },
        "wsteenbeek/NearRepeat f48d2131980b",
    ),
    "fmd_cumbria": Catalog(
        {
            "real/fmd_cumbria.csv.gz": "369ac78e83127a0da84fac9730d3ff963e7d767b0c0d05cf5384fd584d6eaab3",
            "real/fmd_cumbria.wkt": "8640b1ae5101a63a2ec02dda7721865f99bd9300bae6b196b4ee2e617c0f7836",
        },
        "cran/stpp a46128eba85e",
    ),
    "clm_fires": Catalog(
        {
            "real/clm_fires.csv.gz": "ed826083dc0d0f88c3a706333cc7cbd3e4d30bef82adfd09cf84692833431d14",
            "real/clm_fires.wkt": "1e49db318544033dcac2fa58307e28f3dc532e0d921fbb73e1c4992cf20333b5",
        },
        "cran/spatstat.data 1ff8846d99af",
    ),
    "iraq_conflict": Catalog(
        {
            "real/iraq_conflict.csv.gz": "05303bb62539f31f1a56674d6343cdba753fc6df6235595ff83ec0fc3de16447",
            "real/iraq_conflict.geojson": "af736a1a49210fbc6ec35f4744115ee22596d7bb09317dcce41d10659532175e",
        },
        "mmukaigawara/geocausal 32303fe38d28",
    ),
    "Chicago": Catalog(
        {
            "Chicago/events.csv": "20ce78f96feea6865d9d4ef32694397567d01d2bdf81da0dd5c1b5dc9436e98b",
            "Chicago/region.geojson": "c0c518d12b4b600b3ebfcec05a0bd6f78e63625c2aa175167328640e5fd65a94",
        },
        "imanring/BSTPP 4a39d736e461",
    ),
    "hagelloch": Catalog(
        {
            "real/hagelloch.csv": "6ffed830951afc64fee4042b09b47506241b9b220d2c5802aeb1002f05895b7d",
        },
        "the R package surveillance 1.20.3",
    ),
    "imdepi": Catalog(
        {
            "imdepi/cases.csv": "e4642e68caad042e0417ecb1ab9edca4aaa34c3ddbe27b1bef7230a446ecb772",
            "imdepi/region.geojson": "744b9b55f509f0bf873385eae4874497c6ec26cf96a82572ef2074f283d8e0db",
        },
        "the R package surveillance 1.20.3",
    ),
}


def catalog_of(path: str) -> str | None:
    """The catalog that has a file of this path in a mirror. One of EarthquakeNPP's may go by its name alone."""
    wanted = {path, f"EarthquakeNPP/{path}"}
    return next((name for name, catalog in CATALOGS.items() if wanted & catalog.checksums.keys()), None)


def fetch_catalog(name: str, folder: Path, raw_folder: Path) -> None:
    """Fill `folder` from the mirror if one is set, and else from the makers. Raw files stay in `raw_folder`."""
    catalog = CATALOGS[name]
    if current_mirror():
        files = [RemoteFile(path, "", f"sha256:{value}") for path, value in catalog.checksums.items()]
        contents = [fetch(file, raw_folder) for file in files]
        with atomic_path(folder) as scratch:
            scratch.mkdir()
            for path in contents:
                shutil.copyfile(path, scratch / path.name)
    elif catalog.original:
        _convert(catalog.original, [Path(path).name for path in catalog.checksums], folder, raw_folder / "originals")
    else:
        paths = " and ".join(catalog.checksums)
        raise KstppError(
            f"{name} cannot be downloaded as a plain table. Convert it from {catalog.makers} to {paths} under "
            f"data/.catalogs, or set {MIRROR} to a folder that holds them."
        )


def _convert(original: Original, names: list[str], folder: Path, raw_folder: Path) -> None:
    source = fetch(RemoteFile(original.table, original.base, None), raw_folder)
    try:
        table, outline = pd.read_csv(source)[_COLUMNS], _outline(original, raw_folder)
        table = table[pd.to_datetime(table["time"], format="ISO8601", utc=True) < original.until]
        inside = len(table) if outline is None else shapely.intersects_xy(outline, table[_COLUMNS[1:3]]).sum()
        if abs(inside / original.events - 1) > _TOLERANCE:
            raise ValueError(f"it has {inside:,} events in its region and period, and should have {original.events:,}")
    except KstppError:
        raise
    except (KeyError, ValueError, EOFError) as error:
        source.unlink()
        remedy = f"Try again, or set {MIRROR} to a folder that holds a copy."
        raise KstppError(f"{original.base}/{original.table} is not the expected catalog: {error}. {remedy}") from None
    with atomic_path(folder) as scratch:
        scratch.mkdir()
        # With no date in the archive, equal tables are equal files.
        packing = {"method": "gzip", "mtime": 0} if names[0].endswith(".gz") else None
        table.to_csv(scratch / names[0], index=False, compression=packing)
        if outline is not None:
            (scratch / names[1]).write_text(json.dumps(outline.__geo_interface__), encoding="utf-8")


def _outline(original: Original, raw_folder: Path) -> shapely.Polygon | None:
    if not isinstance(original.region, str):
        return original.region and shapely.box(*original.region)
    corners = np.load(fetch(RemoteFile(original.region, original.base, None), raw_folder), allow_pickle=False)
    return shapely.Polygon(corners[:, ::-1])
