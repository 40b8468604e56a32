"""Covariates on disk: plain arrays in one compressed file, so that a model needs none of the user's files again."""

import io
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from kstpp import limits
from kstpp.data.covariates.fields import Covariates, Exposure, Field
from kstpp.data.covariates.zones import Zones
from kstpp.data.region import Region
from kstpp.errors import KstppError

FILE = "covariates.npz"


def to_bytes(covariates: Covariates) -> bytes:
    """The same covariates give the same bytes."""
    zones = list(dict.fromkeys(field.zones for field in covariates.every))
    arrays: dict[str, np.ndarray] = {"about": np.frombuffer(json.dumps(covariates.to_json()).encode(), np.uint8)}
    arrays["zones"] = np.array([zones.index(field.zones) for field in covariates.every])
    for index, field in enumerate(covariates.every):
        arrays |= {f"edges{index}": field.edges, f"values{index}": field.values}
    for index, own in enumerate(zones):
        arrays |= {f"labels{index}": own.labels.astype(np.int32), f"areas{index}": own.areas}
        if own.shapes is not None:
            _, arrays[f"corners{index}"], offsets = shapely.to_ragged_array(own.shapes)
            arrays |= {f"offsets{index}.{depth}": each for depth, each in enumerate(offsets)}
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, array in arrays.items():
            np.save(member := io.BytesIO(), array, allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), member.getvalue(), zipfile.ZIP_DEFLATED)
    return content.getvalue()


def load_covariates(folder: Path, region: Region, expected: Any = None) -> Covariates:
    """`expected` is their `to_json`, where that is kept elsewhere too."""
    path, remedy = folder / FILE, "Restore the folder, or make it again."
    if not path.is_file():
        raise KstppError(f"{folder}: {FILE} is missing, which holds the covariates and the exposure. {remedy}")
    content = limits.read_file(path)
    limits.open_archive(content, str(path), len(content))
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as stored:
            covariates = _restore(dict(stored), region)
    except (
        ValueError,
        LookupError,
        TypeError,
        OSError,
        EOFError,
        MemoryError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise KstppError(f"{path}: the file is damaged ({error!r}). {remedy}") from error
    if expected not in (None, covariates.to_json()):
        raise KstppError(f"{path}: the file belongs to another model. {remedy}")
    return covariates


def _restore(arrays: dict[str, np.ndarray], region: Region) -> Covariates:
    about = json.loads(arrays["about"].tobytes())
    zones = {index: _zones(arrays, index, region) for index in set(arrays["zones"].tolist())}
    given = about["exposure"]
    names = [*about["names"], *([given["name"]] if given else [])]
    fields = [
        Field(name, zones[own], arrays[f"edges{index}"], arrays[f"values{index}"])
        for index, (name, own) in enumerate(zip(names, arrays["zones"].tolist(), strict=True))
    ]
    exposure = given and Exposure(fields.pop(), given["unit"], tuple(given["period"]))
    if (covariates := Covariates(tuple(fields), exposure)).digest != about["sha256"]:
        raise ValueError("its values have changed")
    return covariates


def _zones(arrays: dict[str, np.ndarray], index: int, region: Region) -> Zones:
    shapes = None
    if (corners := arrays.get(f"corners{index}")) is not None:
        offsets = [arrays[key] for depth in range(3) if (key := f"offsets{index}.{depth}") in arrays]
        for each, count in zip(offsets, [len(corners), *(len(part) - 1 for part in offsets)], strict=False):
            if each[0] or each[-1] != count or (np.diff(each) <= 0).any():
                raise ValueError("its polygons are cut short")
        kind = shapely.GeometryType.MULTIPOLYGON if len(offsets) == 3 else shapely.GeometryType.POLYGON
        shapes = shapely.from_ragged_array(kind, corners, offsets)
    return Zones(region, arrays[f"labels{index}"].astype(np.int64), arrays[f"areas{index}"], shapes)
