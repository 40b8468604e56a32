"""With a proxy set, as in most institutes, calls to this machine still arrive and downloads still use the proxy."""

import os
import runpy
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.request import getproxies

import pytest

import flows


class Recorder(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.paths.append(self.path)
        self.send_response(200)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *arguments):
        pass


@contextmanager
def serving():
    with ThreadingHTTPServer(("127.0.0.1", 0), Recorder) as server:
        server.paths, server.url = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def environment(monkeypatch):
    monkeypatch.setattr(os, "environ", {key: value for key, value in os.environ.items() if "proxy" not in key.lower()})
    return os.environ


@pytest.mark.parametrize("name", ["http_proxy", "ALL_PROXY"])
def test_prefects_client_reaches_a_local_server_past_a_proxy(name, environment):
    from prefect.client.orchestration import SyncPrefectClient

    def call():
        with SyncPrefectClient(f"{api.url}/api") as client:
            assert client.api_healthcheck() is None

    with serving() as proxy, serving() as api:
        environment[name] = proxy.url
        call()
        assert proxy.paths and not api.paths
        proxy.paths.clear()
        runpy.run_path(flows.__file__)
        call()
        assert "/api/health" in api.paths and not proxy.paths


@pytest.mark.parametrize(
    ("given", "wanted"),
    [
        ({"NO_PROXY": ".example.invalid, localhost"}, ".example.invalid,localhost,127.0.0.1"),
        ({"no_proxy": "*"}, "*"),
    ],
)
def test_the_users_proxy_and_exceptions_stay(given, wanted, environment):
    environment.update(given, https_proxy="http://proxy.example.invalid")
    runpy.run_path(flows.__file__)
    assert getproxies() == {"https": "http://proxy.example.invalid", "no": wanted}
