"""The `kstpp` command. Each subcommand is the function `command` of the module of its name."""

import atexit
import gc
import io
import logging
import os
import sys
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from kstpp.errors import KstppError

COMMANDS = (
    "analyse",
    "inspect",
    "fit",
    "update",
    "score",
    "predict",
    "report",
    "forecast",
    "aftershocks",
    "backtest",
    "simulate",
    "init",
)
_OBJECTS_A_COLLECTION = 20_000


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"kstpp {version('kstpp')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Learn where and when events in space and time excite or inhibit each other.

    To start: kstpp analyse events.csv --out results
    """


def build_app() -> typer.Typer:
    # Without markup, a file or column name in a message stays text.
    app = typer.Typer(
        context_settings={"max_content_width": 120},
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_root)
    for name in COMMANDS:
        app.command(name)(import_module(f"kstpp.cli.{name}").command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit: 0 on success, 1 for a fault in the input, 2 for wrong usage, 130 after Ctrl-C."""
    logger, handler = logging.getLogger("kstpp"), logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("Note: %(message)s"))
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A console's code page may lack the letters of a name.
        sys.stdout.reconfigure(errors="backslashreplace")
    # Imports make a million objects that live to the end. Searching them for cycles, now or at exit, takes seconds.
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    atexit.register(gc.freeze)
    # NumPy's matrices here are small, and its idle threads would spin on the cores that torch and Numba use.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        build_app()(arguments, prog_name="kstpp")
    except KstppError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1)
    except MemoryError:
        print("Error: out of memory. Use fewer events, or smaller settings.", file=sys.stderr)
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        # The reader has gone, as after `| head`. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        if error.filename is None:
            raise
        print(f"Error: {error.filename}: {error.strerror}. Check the path and its permissions.", file=sys.stderr)
        sys.exit(1)
    finally:
        logger.removeHandler(handler)
        gc.set_threshold(*thresholds)
