"""What a study's report knows of one fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Run:
    """One dataset, model and seed. Runs that share `dataset` and `label` are pooled over their seeds."""

    dataset: str
    label: str
    """The name of the row, such as `kstpp-paper`."""
    model: str
    """The model's name in the registry."""
    preset: str
    seed: int
    metrics: Mapping[str, Any]
    """What `evaluate_run` returned."""
    record: Mapping[str, Any]
    """`model.record`."""
    folder: Path
    """Where `evaluate_run` wrote."""
    source: str | None = None
    """The benchmark or synthetic process behind `dataset`, if that goes by another name. It picks published figures."""
    overrides: Mapping[str, Any] = field(default_factory=dict)
    """The settings that depart from the preset."""
    rebuilt: bool = False
    """Whether the benchmark's training split is a rebuilt one."""
