"""The notes and warnings that the package logs, kept so that they can be stored with a result."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler


@contextmanager
def collecting() -> Iterator[list[str]]:
    """The list is filled as the block ends. The notices are still shown as usual."""
    logger, kept, notices = logging.getLogger("kstpp"), BufferingHandler(sys.maxsize), list[str]()
    # Any handler silences the one that Python falls back on.
    handlers = [kept] + ([] if logger.hasHandlers() or logging.lastResort is None else [logging.lastResort])
    for handler in handlers:
        logger.addHandler(handler)
    try:
        yield notices
    finally:
        for handler in handlers:
            logger.removeHandler(handler)
        notices += dict.fromkeys(record.getMessage() for record in kept.buffer)


@contextmanager
def silenced() -> Iterator[None]:
    """For work whose notices would only confuse, such as a trial fit."""
    logger = logging.getLogger("kstpp")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
