"""Evaluate one run, and keep what a study's report needs of it, so that the report loads no model."""

import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.data.overlap import distinct_share, without_overlap
from kstpp.errors import KstppError
from kstpp.evaluation.comparison import EventScores
from kstpp.evaluation.diagnostics import time_rescaling
from kstpp.evaluation.paired import Errors
from kstpp.evaluation.recovery import recovery_of_each, sparsity_scores
from kstpp.evaluation.scores import score, score_in_detail
from kstpp.files import atomic_path
from kstpp.inference.reach import measure_reach
from kstpp.models.baselines.poisson import Poisson, PoissonSettings
from kstpp.models.contract.kernel import KernelModel
from kstpp.models.contract.model import Model
from kstpp.report.figures.kernels import slices_picture
from kstpp.report.figures.maps import background_picture
from kstpp.report.figures.scales import KernelView
from kstpp.report.figures.times import rescaling_picture
from kstpp.report.figures.truth import Samples, sample_against_truth, truth_pictures
from kstpp.report.page.document import Picture
from kstpp.report.study.published import SLICE_LAGS
from kstpp.significance import search_influence

FILE = "run.npz"
VERSION = 1
LEVELS = np.linspace(0, 1, 21)
_PICTURES = ("rate", "intensity", "kernel", "background", "rescaling")


@dataclass(frozen=True)
class Evidence:
    domain: Domain
    scores: EventScores
    constant: dict[str, Any]
    """The metrics of a constant rate, fitted on the same training data."""
    samples: Samples
    """Empty unless the truth is known."""
    pictures: dict[str, Picture]
    errors: dict[str, Errors]
    """By score."""
    calibration: list[float]
    """The share of the rescaled test waits below each of `LEVELS`; empty without a compensator."""


def evaluate_run(
    model: Model,
    events: Events,
    folder: str | Path,
    truth: KernelModel | None = None,
    seed: int = 0,
    source: str | None = None,
    predictions: bool = True,
) -> dict[str, Any]:
    """Return all metrics of `model` on the test split `events`, and write `run.npz` and figures into `folder`.

    `source` names the benchmark or process, so that kernels are shown at the paper's lags.
    """
    events, folder = model.domain.align(events), Path(folder)
    poisson = Poisson(PoissonSettings.model_validate({}), model.domain)
    metrics, terms, misses = score_in_detail(model, events, seed, predictions)
    distinct = distinct_share(events)
    errors = {key: Errors.of_events(parts, key == "time_rmse", distinct) for key, parts in misses.items() if parts}
    lags = SLICE_LAGS.get(source or ("" if truth is None else truth.name))
    pictures: list[Picture] = []
    samples: Samples = {}
    if truth is None:
        ours, constant = sparsity_scores(model), sparsity_scores(poisson)
    else:
        (ours, by_sequence), (constant, _) = recovery_of_each([model, poisson], truth, events)
        errors |= {key: Errors(values, np.ones(len(values), dtype=np.int64)) for key, values in by_sequence.items()}
        samples = sample_against_truth(model, truth, events, lags)
        pictures += truth_pictures({model.name: samples}, model.domain)
    if source == "earthquake" and model.name == "kstpp":
        search = search_influence(without_overlap(events))
        ours["inhibition_p_value"] = None if search.unanswerable else search.inhibition.p_value
    if isinstance(model, KernelModel) and model.reach > 0:
        if truth is None:
            pictures.append(slices_picture(model, KernelView.of(model, measure_reach(model, events).either), lags))
        pictures.append(background_picture(model))
    if check := time_rescaling(events, terms):
        pictures.append(rescaling_picture(check, "the test events"))
    scores = EventScores.of(terms)
    header = {
        "version": VERSION,
        "domain": model.domain.to_json(),
        "constant": score(poisson, events, seed, predictions) | constant,
        "pictures": {picture.name: [picture.title, picture.caption, picture.half] for picture in pictures},
        "errors": {key: [each.squared, each.distinct] for key, each in errors.items()},
        "calibration": (check.uniforms <= LEVELS[:, None]).mean(axis=1).tolist() if check else [],
    }
    arrays = {key: value for key, value in vars(scores).items() if value is not None}
    arrays |= {f"{key}_{part}": getattr(each, part) for key, each in errors.items() for part in ("sums", "sizes")}
    for name in _PICTURES:
        (folder / f"{name}.png").unlink(missing_ok=True)
    for picture in pictures:
        with atomic_path(folder / f"{picture.name}.png") as scratch:
            scratch.write_bytes(picture.png)
    with atomic_path(folder / FILE) as scratch:
        np.savez_compressed(scratch, header=json.dumps(header), **arrays, **samples)  # type: ignore[arg-type]
    return metrics | ours


def read_evidence(folder: Path) -> Evidence:
    path, remedy = Path(folder) / FILE, "Run the evaluate stage again."
    try:
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
        header = json.loads(str(arrays.pop("header")))
        if header["version"] != VERSION:
            raise KstppError(f"{path}: format {header['version']}, but this kstpp reads {VERSION}. {remedy}")
        scores = EventScores(arrays.pop("temporal"), arrays.pop("spatial", None), arrays.pop("sizes"))
        pictures = {
            name: Picture(name, path.with_name(f"{name}.png").read_bytes(), *header["pictures"][name])
            for name in _PICTURES
            if name in header["pictures"]
        }
        errors = {
            key: Errors(arrays.pop(f"{key}_sums"), arrays.pop(f"{key}_sizes"), *rest)
            for key, rest in header.get("errors", {}).items()
        }
        domain, calibration = Domain.from_json(header["domain"]), header.get("calibration", [])
        return Evidence(domain, scores, header["constant"], arrays, pictures, errors, calibration)
    except KstppError:
        raise
    except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile) as error:
        raise KstppError(f"{path}: cannot read this run's results ({error}). {remedy}") from None
