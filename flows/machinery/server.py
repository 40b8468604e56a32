"""A Prefect server on loopback, which lives as long as the process that started it."""

import os
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock

from kstpp.errors import KstppError

from .startup import importing

_HOST = "127.0.0.1"
_START_SECONDS = 300
_STOP_SECONDS = 30


@contextmanager
def prefect_server(port: int | None = None, meanwhile: Callable[[], object] = lambda: None) -> Iterator[str]:
    """Yield the API's URL, which is also in PREFECT_API_URL. Enter this before anything imports Prefect.

    If the variable is set already, that server is used. Otherwise a `port` gets a full server with its UI, and None a
    light one on any free port. `meanwhile` runs while the server starts.
    """
    if url := os.environ.get("PREFECT_API_URL"):
        meanwhile()
        yield url
        return
    with _listener(port or 0) as listener:
        origin = f"http://{_HOST}:{listener.getsockname()[1]}"
    url = os.environ["PREFECT_API_URL"] = f"{origin}/api"
    environment = {"PREFECT_SERVER_CORS_ALLOWED_ORIGINS": origin} | dict(os.environ)
    command = [sys.executable, "-m", __name__, origin.rpartition(":")[2], "full" if port else "light"]
    # In a session of its own, the server outlasts a Ctrl-C long enough to record it.
    process = subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, start_new_session=True)
    try:
        meanwhile()
        _wait(url, process)
        if port and urllib.request.getproxies().keys() - {"no"}:
            print(f'A proxy is set. In a shell that calls this server, first: export no_proxy="$no_proxy,{_HOST}"')
        yield url
    finally:
        deliver_queued()
        del os.environ["PREFECT_API_URL"]
        try:
            process.communicate(timeout=_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            process.kill()


def deliver_queued() -> None:
    """Prefect sends logs and events in the background. At exit it would retry a stopped server for over a minute."""
    if "prefect" not in sys.modules:
        return
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (APILogWorker, EventsWorker):
        worker.drain_all(timeout=_STOP_SECONDS)


def _listener(port: int) -> socket.socket:
    try:
        return socket.create_server((_HOST, port))
    except (OSError, OverflowError) as error:
        remedy = "Choose another with PORT= or --port, or set PREFECT_API_URL to a server that runs."
        raise KstppError(f"Port {port} cannot be used ({error}). {remedy}") from None


def _wait(url: str, process: subprocess.Popen) -> None:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    deadline = time.monotonic() + _START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        try:
            with direct.open(f"{url}/health", timeout=5):
                return
        except OSError:
            time.sleep(0.1)
    home = os.environ["PREFECT_HOME"]
    raise KstppError(f"The Prefect server did not start. Delete {home}, which holds only the history of flow runs.")


def _run(port: int, full: bool) -> None:
    home = Path(os.environ["PREFECT_HOME"])
    # Two servers must not create the database at once, and one that was killed doing so leaves half a schema.
    lock, unfinished = FileLock(home / "start.lock", thread_local=False), home / "creating"
    lock.acquire()
    if unfinished.exists() or not (home / "prefect.db").exists():
        unfinished.touch()
        for path in [*home.glob("prefect.db*"), home / "memo_store.toml"]:
            path.unlink(missing_ok=True)

    with importing():
        import uvicorn
        from prefect.server.api.server import create_app

        app = create_app(ephemeral=not full, final=True)
    server = uvicorn.Server(uvicorn.Config(app, _HOST, port, log_level="error", timeout_graceful_shutdown=2))

    def follow_parent() -> None:
        while not server.started:
            time.sleep(0.05)
        unfinished.unlink(missing_ok=True)
        lock.release()
        # The pipe closes when the parent ends, even by SIGKILL.
        sys.stdin.read()
        server.should_exit = True

    threading.Thread(target=follow_parent, daemon=True).start()
    server.run()


if __name__ == "__main__":
    _run(int(sys.argv[1]), sys.argv[2] == "full")
