import json
import threading
from dataclasses import replace
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest

import kstpp
from kstpp.data.catalogs import CATALOGS, fetch_catalog
from kstpp.errors import KstppError


@pytest.fixture
def makers(tmp_path, monkeypatch):
    """A server with invented files in the form of EarthquakeNPP's: 200 events, and 20 later ones."""
    monkeypatch.delenv("KSTPP_DATA_MIRROR", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    rng, folder = np.random.default_rng(0), tmp_path / "makers/SCEDC"
    folder.mkdir(parents=True)
    times = pd.date_range(end="2020-01-20", periods=220, freq="D") + pd.Timedelta(hours=1)
    places = {"longitude": rng.uniform(-118, -117, 220), "latitude": rng.uniform(33, 34, 220)}
    pd.DataFrame({"time": times, "x": 0.0, "magnitude": 2.5} | places).to_csv(folder / "SCEDC_catalog.csv")
    np.save(folder / "SCEDC_shape.npy", [[33.0, -118], [34, -118], [34, -117], [33, -117]])
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder.parent)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()

        def expect(events):
            original = replace(CATALOGS["SCEDC"].original, base=f"http://127.0.0.1:{server.server_port}", events=events)
            monkeypatch.setitem(CATALOGS, "SCEDC", replace(CATALOGS["SCEDC"], original=original))

        yield expect
        server.shutdown()


def test_the_makers_files_become_a_table_and_its_region(makers, tmp_path):
    makers(200)
    fetch_catalog("SCEDC", tmp_path / "out", tmp_path / "raw")
    assert json.loads((region := tmp_path / "out/SCEDC.geojson").read_text())["coordinates"][0][0] == [-118, 33]
    assert kstpp.read_events(tmp_path / "out/SCEDC.csv.gz", region=region).count == 200


def test_another_catalog_is_refused(makers, tmp_path):
    makers(190)
    with pytest.raises(KstppError, match="has 200 events in its region and period, and should have 190"):
        fetch_catalog("SCEDC", tmp_path / "out", tmp_path / "raw")
    assert not (tmp_path / "out").exists()


def test_a_mirrors_copy_is_checked(tmp_path, monkeypatch):
    (tmp_path / "real").mkdir()
    (tmp_path / "real/hagelloch.csv").write_text("t,x,y\n")
    monkeypatch.setenv("KSTPP_DATA_MIRROR", str(tmp_path))
    with pytest.raises(KstppError, match="does not match the checksum"):
        fetch_catalog("hagelloch", tmp_path / "out", tmp_path / "raw")
