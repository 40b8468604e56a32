"""The model folder: `model.json` and `weights.safetensors`, with any covariates. Reading it runs no code."""

import json
from pathlib import Path
from typing import Any

from safetensors import SafetensorError
from safetensors.torch import load_file, save
from torch import Tensor

from kstpp.data.covariates import store
from kstpp.data.covariates.fields import Covariates
from kstpp.errors import KstppError
from kstpp.files import atomic_path, carry_over, recover

FORMAT_VERSION = 3
_DESCRIPTION = "model.json"
_WEIGHTS = "weights.safetensors"
FILES = (_DESCRIPTION, _WEIGHTS, store.FILE)


def check_destination(folder: Path) -> None:
    """Refuse a place where saving would destroy anything but an earlier model."""
    if folder.exists() and not folder.is_dir():
        raise KstppError(f"{folder}: this is a file, and a model is a folder. Choose another name.")
    if folder.is_dir() and not (folder / _DESCRIPTION).exists() and any(folder.iterdir()):
        raise KstppError(f"{folder}: the folder holds other files and no model. Choose a new or empty folder.")


def write_model(
    folder: Path, description: dict[str, Any], weights: dict[str, Tensor], covariates: Covariates | None = None
) -> None:
    check_destination(folder)
    with atomic_path(folder) as scratch:
        scratch.mkdir()
        text = json.dumps({"format_version": FORMAT_VERSION} | description, indent=1, allow_nan=False)
        (scratch / _DESCRIPTION).write_text(text + "\n", encoding="utf-8")
        (scratch / _WEIGHTS).write_bytes(save({key: value.cpu().contiguous() for key, value in weights.items()}))
        if covariates is not None:
            (scratch / store.FILE).write_bytes(store.to_bytes(covariates))
        # Files that the user put beside an earlier model, such as its report, are kept.
        carry_over(folder, scratch, [folder / name for name in FILES])


def read_model(folder: Path) -> tuple[dict[str, Any], dict[str, Tensor]]:
    recover(folder)
    if not (folder / _DESCRIPTION).is_file():
        raise KstppError(f"{folder}: no {_DESCRIPTION} here. Give the folder that `kstpp fit --out` wrote.")
    try:
        description = json.loads((folder / _DESCRIPTION).read_text(encoding="utf-8"))
        version = int(description["format_version"])
        weights = load_file(folder / _WEIGHTS) if version <= FORMAT_VERSION else {}
    except (OSError, ValueError, KeyError, TypeError, SafetensorError) as error:
        raise damaged(folder, error) from error
    if version > FORMAT_VERSION:
        raise KstppError(f"{folder}: model format {version} is newer than this kstpp reads. Upgrade kstpp.")
    return description, weights


def damaged(folder: Path, cause: Exception) -> KstppError:
    return KstppError(f"{folder}: the model is damaged ({cause!r}). Restore the folder or fit again.")
