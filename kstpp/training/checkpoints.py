"""Checkpoints, which resume only the very fit that wrote them."""

import hashlib
import json
import logging
import pickle
from functools import cache
from pathlib import Path
from typing import Any

import torch

from kstpp.data.events import Events
from kstpp.errors import KstppError
from kstpp.files import atomic_path
from kstpp.models.contract.model import Model

FORMAT_VERSION = 1
CHECKPOINT = "checkpoint.pt"
log = logging.getLogger(__name__)


@cache
def _code_digest() -> str:
    package = Path(__file__).parents[1]
    sources = [path for part in ("gp", "integration", "models") for path in sorted((package / part).rglob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in [*sources, package / "training/loop.py"])).hexdigest()


def fingerprint(model: Model, train: Events, val: Events | None, seed: int) -> str:
    """A hash of all that decides the result: model, settings, data, seed and code."""
    data = [train.digest(), None if val is None else val.digest()]
    data += [model.domain.covariates.digest] if model.domain.covariates else []
    parts = [model.name, model.settings.model_dump(mode="json"), data, seed, _code_digest()]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


class Checkpoint:
    """One file with the loop's state after its last whole epoch."""

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self.path = folder / CHECKPOINT
        self.fingerprint = fingerprint

    def write(self, state: dict[str, Any]) -> None:
        with atomic_path(self.path) as scratch, scratch.open("wb") as file:
            torch.save({"format_version": FORMAT_VERSION, "fingerprint": self.fingerprint, "state": state}, file)

    def read(self) -> dict[str, Any] | None:
        """The stored state, or None if there is none for this fit."""
        if not self.path.exists():
            return None
        try:
            stored = torch.load(self.path, map_location="cpu", weights_only=True)
            version, owner = stored["format_version"], stored["fingerprint"]
        except (pickle.UnpicklingError, RuntimeError, EOFError, KeyError, IndexError, TypeError, OSError):
            log.warning("%s is damaged; training starts afresh.", self.path)
            return None
        if version > FORMAT_VERSION:
            raise KstppError(f"{self.path}: written by a newer kstpp. Upgrade kstpp, or delete the file.")
        if owner != self.fingerprint:
            log.info("%s is from other settings, data or code; training starts afresh.", self.path)
            return None
        return stored["state"]
