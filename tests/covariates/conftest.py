"""A town of four districts, 10 by 10, whose rates are known."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
from shapely.geometry import mapping

import kstpp


@pytest.fixture(scope="session")
def write_polygons():
    def write(path, shapes, crs=None, **columns):
        rows = pd.DataFrame(columns).astype(object).where(pd.DataFrame(columns).notna(), None).to_dict("records")
        pairs = zip(shapes, rows, strict=True)
        features = [{"type": "Feature", "geometry": mapping(shape), "properties": row} for shape, row in pairs]
        named = {} if crs is None else {"crs": {"type": "name", "properties": {"name": crs}}}
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features} | named))
        return str(path)

    return write


@pytest.fixture(scope="session")
def strips():
    """Of widths 1, 2, 3 and 4."""
    return [shapely.box(left, 0, right, 10) for left, right in ((0, 1), (1, 3), (3, 6), (6, 10))]


@pytest.fixture(scope="session")
def scattered():
    """Events with no pattern, over 100 units of time."""
    points = np.random.default_rng(0).random((300, 3)) * [100, 10, 10]
    return kstpp.read_events(pd.DataFrame(points, columns=["t", "x", "y"]), 100, (0, 10, 0, 10))
