"""The finished forecasts of a backtest, one JSON line each, from which a later run resumes.

A line's key is a hash of the model, the options and the events up to the window's end. A line is thus used again
exactly when it would come out the same, also after newer events or another rival were added.
"""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

from kstpp.data.events import Events
from kstpp.errors import KstppError
from kstpp.evaluation.backtest.trial import Row, Setup, Window
from kstpp.models.contract.model import Model

FORMAT_VERSION = 1
FILE = "journal.jsonl"


class Journal:
    """Without a folder, it remembers nothing beyond the run."""

    def __init__(self, folder: Path | None) -> None:
        self.path = None if folder is None else folder / FILE
        self.rows: dict[str, Row] = {}
        if self.path is not None and self.path.is_file():
            lines = self.path.read_bytes().split(b"\n")
            self.rows = dict(filter(None, map(_parsed, lines)))
            self._append("\n" if lines[-1] else "")
        else:
            self._append("")

    def add(self, key: str, row: Row) -> None:
        self.rows[key] = row
        self._append(json.dumps({"format_version": FORMAT_VERSION, "key": key, "row": row}, allow_nan=False) + "\n")

    def _append(self, text: str) -> None:
        if self.path is None:
            return
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a", encoding="utf-8") as file:
                file.write(text)
        except OSError as error:
            raise KstppError(f"{self.path}: cannot write here ({error.strerror}). Choose another --out.") from error


def _parsed(line: bytes) -> tuple[str, Row] | None:
    """A line that a crash cut short is no result: its window is forecast again."""
    try:
        entry = json.loads(line)
        return (str(entry["key"]), dict(entry["row"])) if entry["format_version"] == FORMAT_VERSION else None
    except (ValueError, KeyError, TypeError):
        return None


def keys(setup: Setup, name: str, model: Model, windows: Sequence[Window]) -> list[str]:
    shared = [version("kstpp"), asdict(setup.options), setup.seed, setup.csep, setup.grid.size]
    shared.append(setup.spots.sizes.tolist())
    described = [model.name, model.settings.model_dump(mode="json"), model.domain.to_json(), model.record]
    digest = hashlib.sha256(json.dumps([shared, described, setup.grid.domain.to_json()], default=str).encode())
    for weights in model.state_dict().values():
        digest.update(weights.cpu().numpy().tobytes())
    known = _events_until(setup.histories[name], windows), _events_until(setup.events, windows)
    return [
        hashlib.sha256(digest.digest() + repr(window).encode() + history + observed).hexdigest()[:32]
        for window, history, observed in zip(windows, *known, strict=True)
    ]


def _events_until(events: Events, windows: Sequence[Window]) -> list[bytes]:
    """A hash of the events up to the end of each window, in one pass over each sequence."""
    found, current = {}, -1
    for window in sorted(windows, key=lambda window: (window.sequence, window.end)):
        if window.sequence != current:
            current, sequence, digest, done = window.sequence, events[window.sequence], hashlib.sha256(), 0
            marks = [] if sequence.marks is None else [sequence.marks]
            described = [*([] if sequence.types is None else [sequence.types]), *sequence.traits.values()]
            marks += [(pd.util.hash_array(values) >> 12).astype(float) for values in described]
            table = np.column_stack([sequence.points, sequence.as_recorded, *marks])
            table = table[np.argsort(table[:, :4:3].min(axis=1), kind="stable")]
            times = table[:, :4:3].min(axis=1)
        stop = int(np.searchsorted(times, window.end))
        digest.update(table[done:stop].tobytes())
        found[window], done = digest.digest(), stop
    return [found[window] for window in windows]
