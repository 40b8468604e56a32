"""Work on a second core while this process goes on. Seeded work gives the same result there as here."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from logging.handlers import BufferingHandler
from multiprocessing.connection import Connection
from typing import Any, Generic, TypeVar

T = TypeVar("T")

_spare: ContextVar[bool] = ContextVar("spare", default=False)


@contextmanager
def sharing_cores() -> Iterator[None]:
    """Within this, an `Worker` forks. Only commands use it: a library must not fork its caller's process.

    A new process would spend on its imports what it could save. Threads that wait for a busy core waste it, so torch
    keeps to half of its own.
    """
    import torch

    threads = torch.get_num_threads()
    # Neither CUDA nor the system libraries of macOS survive a fork.
    forks = threads > 1 and sys.platform == "linux" and not torch.cuda.is_available()
    token = _spare.set(forks)
    torch.set_num_threads(threads // 2 if forks else threads)
    try:
        yield
    finally:
        _spare.reset(token)
        torch.set_num_threads(threads)


class Worker(Generic[T]):
    """`work` must change nothing in memory that its caller needs. Without a spare core, `result` does it."""

    def __init__(self, work: Callable[[], T]) -> None:
        self._work, self._done = work, list[T]()
        self._child: tuple[Any, Connection] | None = None
        if _spare.get():
            context = multiprocessing.get_context("fork")
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(work, ours, theirs), daemon=True)
            with theirs, warnings.catch_warnings():
                warnings.filterwarnings("ignore", "This process .* is multi-threaded")
                try:
                    process.start()
                    self._child = process, ours
                except OSError:
                    ours.close()

    def __enter__(self) -> "Worker[T]":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def result(self) -> T:
        """If the child fails, the work is done again here, so that any error is raised as usual."""
        if self._child is not None:
            try:
                self._done, records = self._child[1].recv()
            except (EOFError, OSError):
                records = []
            self.close()
            for record in records:
                logging.getLogger(record.name).handle(record)
        if not self._done:
            self._done = [self._work()]
        return self._done[0]

    def close(self) -> None:
        if self._child is not None:
            (process, pipe), self._child = self._child, None
            process.kill()
            process.join()
            pipe.close()


def _serve(work: Callable[[], Any], parents: Connection, pipe: Connection) -> None:
    """The child never prints, since a thread of the parent may have held the terminal's lock."""
    import torch

    def leave_with_parent() -> None:
        pipe.poll(None)
        os._exit(1)

    try:
        parents.close()
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        threading.Thread(target=leave_with_parent, daemon=True).start()
        _spare.set(False)
        # OpenMP's threads are not in the child, and a parallel loop would wait for them forever.
        torch.set_num_threads(1)
        logger, kept = logging.getLogger("kstpp"), BufferingHandler(sys.maxsize)
        logger.handlers, logger.propagate = [kept], False
        sys.stdout = sys.stderr = open(os.devnull, "w")  # noqa: PTH123, SIM115
        done = [work()]
        for record in kept.buffer:
            record.msg, record.args, record.exc_info = record.getMessage(), None, None
        pipe.send((done, kept.buffer))
    finally:
        os._exit(0)
