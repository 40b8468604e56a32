import base64
import hashlib
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from kstpp import KstppError
from kstpp.data import downloads
from kstpp.data.downloads import RemoteFile, fetch

CONTENT = b"hello world\n"
SHA256 = "sha256:" + hashlib.sha256(CONTENT).hexdigest()
GIT = "git:3b18e512dba79e4c8300dd08aeb37f8e728b8dad"  # What `git hash-object` prints for it.


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.paths.append(self.path)
        self.server.logins.append(self.headers["Authorization"])
        fault = self.server.faults.pop(0) if self.server.faults else None
        if isinstance(fault, int):
            self.send_error(fault)
        elif str(fault).startswith("http"):
            self.send_response(302)
            self.send_header("Location", fault)
            self.end_headers()
        elif fault == "silent":
            self.server.closing.wait(10)
        else:
            body = {"corrupt": CONTENT.upper(), "cut": CONTENT[:4], "huge": CONTENT * 99}.get(fault, CONTENT)
            self.send_response(200)
            self.send_header("Content-Length", str(max(len(body), len(CONTENT))))
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, *arguments):
        pass


@contextmanager
def serving():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.paths, server.logins, server.faults, server.closing = [], [], [], threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()


@pytest.fixture
def server(monkeypatch):
    monkeypatch.delenv(downloads.MIRROR, raising=False)
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(downloads, "PAUSES_SECONDS", (0, 0))
    with serving() as server:
        yield server


def files(folder):
    return [path.name for path in folder.rglob("*") if path.is_file()]


@pytest.mark.parametrize("checksum", [SHA256, GIT])
def test_a_file_is_fetched_once_and_again_if_it_spoils(checksum, server, tmp_path):
    remote = RemoteFile("Set/a.pkl", server.url, checksum)
    assert fetch(remote, tmp_path).read_bytes() == CONTENT
    fetch(remote, tmp_path).write_bytes(b"spoilt")
    assert server.paths == ["/Set/a.pkl"]
    assert fetch(remote, tmp_path).read_bytes() == CONTENT


@pytest.mark.parametrize("faults", [[503, "cut"], ["corrupt", 429]])
def test_passing_faults_are_retried(faults, server, tmp_path):
    server.faults += faults
    assert fetch(RemoteFile("a.pkl", server.url, SHA256), tmp_path).read_bytes() == CONTENT
    assert len(server.paths) == 3


@pytest.mark.parametrize(
    ("fault", "cause", "tries"),
    [
        (404, "404", 1),
        (500, "500", 3),
        ("corrupt", "checksum", 3),
        ("cut", "broke off", 3),
        ("huge", "more than 500", 1),
    ],
)
def test_a_failure_names_the_url_and_the_mirror_and_leaves_nothing(fault, cause, tries, server, tmp_path, monkeypatch):
    monkeypatch.setattr(downloads, "MOST_BYTES", 500)
    server.faults += [fault] * 3
    with pytest.raises(KstppError, match=f"{server.url}/a.pkl: .*{cause}.*KSTPP_DATA_MIRROR"):
        fetch(RemoteFile("a.pkl", server.url, GIT), tmp_path)
    assert (files(tmp_path), len(server.paths)) == ([], tries)


def test_a_silent_server_times_out(server, tmp_path, monkeypatch):
    monkeypatch.setattr(downloads, "TIMEOUT_SECONDS", 0.05)
    server.faults += ["silent"] * 3
    with pytest.raises(KstppError, match="timed out"):
        fetch(RemoteFile("a.pkl", server.url, GIT), tmp_path)


def test_a_mirror_is_the_only_source(server, tmp_path, monkeypatch):
    remote, mirror = RemoteFile("a.pkl", f"{server.url}/origin", SHA256), tmp_path / "the mirror"
    monkeypatch.setenv(downloads.MIRROR, str(mirror))
    with pytest.raises(KstppError, match=f"No such file.*KSTPP_DATA_MIRROR.*{server.url}/origin/a.pkl"):
        fetch(remote, tmp_path / "raw")
    mirror.mkdir()
    (mirror / "a.pkl").write_bytes(CONTENT)
    for index, setting in enumerate([str(mirror), mirror.as_uri(), f"{server.url}/mirror/"]):
        monkeypatch.setenv(downloads.MIRROR, setting)
        assert fetch(remote, tmp_path / str(index)).read_bytes() == CONTENT
    assert server.paths == ["/mirror/a.pkl"]


def test_a_mirrors_login_goes_to_that_host_alone(server, tmp_path, monkeypatch):
    monkeypatch.setenv(downloads.MIRROR, server.url.replace("://", "://me:open%2Fse@same@"))
    with serving() as other:
        server.faults += [f"{server.url}/moved", f"{other.url}/a.pkl"]
        assert fetch(RemoteFile("a.pkl", server.url, SHA256), tmp_path).read_bytes() == CONTENT
    assert server.logins == ["Basic " + base64.b64encode(b"me:open/se@same").decode()] * 2
    assert other.logins == [None]


@pytest.mark.parametrize(
    ("password", "cause"),
    [("sesame", "401"), ("sesame/x", "Percent-encode"), ("x#sesame", "Percent-encode"), ("[sesame", "Percent-encode")],
)
def test_no_error_shows_a_password(password, cause, server, tmp_path, monkeypatch):
    monkeypatch.setenv(downloads.MIRROR, server.url.replace("://", f"://me:{password}@"))
    server.faults += [401]
    with pytest.raises(KstppError, match=f"127.0.0.1.*{cause}") as caught:
        fetch(RemoteFile("a.pkl", server.url, SHA256), tmp_path)
    assert "sesame" not in str(caught.value)
