"""One warm process for all the stages of a reproduction.

DVC starts a process for each stage, which would import torch, Prefect and MLflow and start a Prefect server anew. So
the first stage leaves a process that has done that, and each stage's command has its work done by a fork of it. It ends
with the reproduction, so it never holds older code than that began with.
"""

import json
import os
import select
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import psutil
from filelock import FileLock

from .server import deliver_queued, prefect_server

OWNER = "KSTPP_REPRO_PID"
"""The process for whose lifetime the runner stays; by default, DVC's."""
FORKS = sys.platform == "linux"
"""Elsewhere a fork is not safe after these imports."""
# A relative path, since that of a socket has at most 107 bytes.
_FOLDER = Path(".prefect/stages")
_MOST_BYTES, _POLL_SECONDS = 1 << 22, 0.1


def hand_over(arguments: Sequence[str]) -> int | None:
    """The exit code of the command with these arguments; None if there can be no runner."""
    try:
        connection = _connect()
        socket.send_fds(connection, [b"."], [0, 1, 2])
        connection.sendall(json.dumps([list(arguments), dict(os.environ)]).encode() + b"\n")
    except (OSError, psutil.Error):
        return None
    # A Ctrl-C reaches the fork too, which then answers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with connection, suppress(ConnectionError):
        if answer := connection.recv(1):
            return answer[0]
    print("Error: the stage was killed. It may have run out of memory.", file=sys.stderr)
    return 1


def _connect() -> socket.socket:
    above = (each.pid for each in psutil.Process().parents() if "DVC_STAGE" not in each.environ())
    owner = os.environ.get(OWNER) or next(above, os.getpid())
    path = _FOLDER / f"{socket.gethostname()[:40]}-{owner}"
    _FOLDER.mkdir(mode=0o700, parents=True, exist_ok=True)
    with FileLock(_FOLDER / "lock"):
        connection = socket.socket(socket.AF_UNIX)
        if connection.connect_ex(str(path)):
            path.unlink(missing_ok=True)
            with socket.create_server(str(path), family=socket.AF_UNIX) as listener:
                command = [sys.executable, "-m", __name__, str(listener.fileno()), str(owner)]
                quiet = subprocess.DEVNULL
                subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, pass_fds=[listener.fileno()])
            connection.connect(str(path))
    # A runner that cannot start leaves the work to the stage, which then meets the same error and can show it.
    if not connection.recv(1):
        raise ConnectionError
    return connection


def _serve(listener: socket.socket, owner: psutil.Process) -> None:
    from ..__main__ import load_steps, run

    children: list[int] = []
    heeded = signal.signal(signal.SIGINT, signal.SIG_IGN)
    with prefect_server(meanwhile=load_steps):
        while _is_alive(owner):
            if select.select([listener], [], [], _POLL_SECONDS)[0]:
                connection = listener.accept()[0]
                if not (child := os.fork()):
                    listener.close()
                    signal.signal(signal.SIGINT, heeded)
                    _work(connection, run)
                connection.close()
                children.append(child)
            children[:] = [child for child in children if not os.waitpid(child, os.WNOHANG)[0]]


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def _work(connection: socket.socket, run: Callable[[Sequence[str]], int]) -> None:
    """In a fork, with the stage's streams and environment. It never returns."""

    def follow_stage() -> None:
        with suppress(OSError):
            connection.recv(1)
        os._exit(1)

    code = 1
    try:
        connection.sendall(b".")
        for number, stream in enumerate(socket.recv_fds(connection, 1, 3)[1]):
            os.dup2(stream, number)
        arguments, environment = json.loads(connection.makefile("rb").readline(_MOST_BYTES))
        os.environ.update(environment)
        sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
        threading.Thread(target=follow_stage, daemon=True).start()
        code = run(arguments)
    except BaseException:
        sys.excepthook(*sys.exc_info())
    finally:
        try:
            deliver_queued()
            sys.stdout.flush()
            connection.sendall(bytes([code]))
        finally:
            os._exit(code)


if __name__ == "__main__":
    with socket.socket(fileno=int(sys.argv[1])) as _listener:
        try:
            _serve(_listener, psutil.Process(int(sys.argv[2])))
        finally:
            Path(_listener.getsockname()).unlink(missing_ok=True)
