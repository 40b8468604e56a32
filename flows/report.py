"""The report step: a study's page, tables and metrics."""

import json
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from kstpp.errors import KstppError
from kstpp.evaluation.backtest.results import Backtest
from kstpp.files import atomic_path, write_text
from kstpp.inference.calibration import Outcome, metrics
from kstpp.report import field
from kstpp.report.calibration import write_calibration
from kstpp.report.study.backtests import POOLED, backtest_section, read_backtests
from kstpp.report.study.curves import write_curves
from kstpp.report.study.page import write_study
from kstpp.report.study.runs import Run
from kstpp.training.tracking import TrackedRun, mark_superseded

from .machinery.analyses import AnalysisJob, analysis_jobs
from .machinery.artifacts import show_results
from .machinery.backtests import backtest_jobs
from .machinery.datasets import sweep_file
from .machinery.engine import stage
from .machinery.jobs import Job, jobs_of, tracking_store
from .machinery.results import digest, write_result
from .machinery.search import chosen_settings
from .machinery.worlds import WorldJob, world_jobs
from .params import DEFAULT_STUDY, read_params
from .schema import Study

_MOST_NAMED = 20


@stage("report")
def report(study: str = DEFAULT_STUDY) -> None:
    """Write reports/STUDY from the runs that are scored. If any is not, say so on the page, and then fail."""
    chosen = read_params().study(study)
    missing = (_calibration if chosen.calibration else _field if chosen.field else _comparison)(study, chosen)
    show_results(study)
    if missing:
        more = f" and {len(missing) - _MOST_NAMED} more" if len(missing) > _MOST_NAMED else ""
        raise KstppError(
            f"The report lacks {'; '.join(missing[:_MOST_NAMED])}{more}. Run the study again to make them."
        )


def _calibration(study: str, chosen: Study) -> list[str]:
    jobs = world_jobs(study, chosen)
    done = {job: job.result.is_file() for job in jobs}
    outcomes = [Outcome.from_json(json.loads(job.result.read_bytes())) for job in jobs if done[job]]
    missing = [str(job) for job in jobs if not done[job]]
    if outcomes:
        figures = metrics(outcomes) | {"missing_worlds": len(missing)}
        with _published(study, "calibration", "worlds", jobs, figures) as folder:
            write_calibration(study, outcomes, folder, chosen.description, missing)
    return missing


def _field(study: str, chosen: Study) -> list[str]:
    assert chosen.field is not None
    jobs, runs, missing = analysis_jobs(study, chosen), defaultdict(list), []
    ablations = {}
    for job in jobs:
        if not job.folder("analyses").is_dir():
            missing.append(str(job))
        elif job.variants:
            ablations[job.name] = json.loads((job.folder("analyses") / "ablation.json").read_bytes())
        else:
            runs[job.name].append(field.Analysis.read(job.folder("analyses")))
    given = chosen.field.sets
    towns = [run for name in runs if name not in given for run in runs[name]]
    if sets := [
        field.RealSet(name, runs[name], own.published, own.credit, ablations.get(name))
        for name, own in given.items()
        if runs[name]
    ]:
        with _published(study, "field", "runs", jobs, field.metrics(sets, towns)) as folder:
            field.write_field(study, sets, towns, folder, chosen.description, missing)
    return missing


@contextmanager
def _published(
    study: str, kind: str, unit: str, jobs: Sequence[WorldJob | AnalysisJob], figures: dict[str, float]
) -> Iterator[Path]:
    """The folder for a report's page. It gets the metrics too, and MLflow one run for these jobs and this code.

    A report of the first of the jobs, which `figures` count under `unit`, is an earlier step of that run.
    """
    with atomic_path(Path("reports", study)) as folder:
        folder.mkdir()
        yield folder
        write_result(folder / f"metrics/{kind}.json", figures)
    identity = digest([job.identity() for job in jobs])
    with TrackedRun(tracking_store(), study, kind, identity, {"dataset": unit}, {}) as run:
        run.log_metrics([(int(figures[unit]), figures)])
        run.client.log_artifact(run.id, str(Path("reports", study, "index.html")))
    mark_superseded(tracking_store(), study, [identity])
    print(f"Wrote reports/{study}/index.html")


def _comparison(study: str, chosen: Study) -> list[str]:
    runs, missing, jobs = [], [], jobs_of(study, chosen)
    mark_superseded(tracking_store(), study, [job.identity() for job in jobs])
    for job in jobs:
        if (job.folder("scores") / "result.json").is_file():
            runs.append(_run(job))
        else:
            missing.append(str(job))
    files = {str(factor): sweep_file(study, factor) for factor in chosen.costs}
    sweeps: dict[str, Any] = {
        key: json.loads(file.read_bytes())["points"] if file.is_file() else [] for key, file in files.items()
    }
    missing += [f"the costs by {factor}" for factor, points in sweeps.items() if not points]
    backtests = _backtests(study, chosen, missing)
    sections = [backtest_section(name, str(chosen.backtests[name]), each) for name, each in backtests.items()]
    if runs:
        with atomic_path(Path("reports", study)) as folder:
            folder.mkdir()
            write_study(study, runs, folder, chosen.description, missing, sweeps, sections)
            _write_metrics(runs, folder)
            write_curves(runs, folder / "plots")
            _write_backtest_metrics(backtests, folder / "metrics")
        print(f"Wrote reports/{study}/index.html")
    return missing


def _backtests(study: str, chosen: Study, missing: list[str]) -> dict[str, dict[str, Backtest]]:
    """By name and dataset. Those that are not done are added to `missing`."""
    folders: dict[str, dict[str, Path]] = defaultdict(dict)
    for job in backtest_jobs(study, chosen):
        if job.folder("backtests").is_dir():
            folders[job.name][job.dataset] = job.folder("backtests")
        else:
            missing.append(str(job))
    return {name: found for name, each in folders.items() if (found := read_backtests(each))}


def _write_backtest_metrics(backtests: dict[str, dict[str, Backtest]], folder: Path) -> None:
    for name, results in backtests.items():
        for dataset, result in results.items():
            write_result(
                (folder if dataset == POOLED else folder / dataset) / f"{name}.backtest.json", result.metrics()
            )


def _run(job: Job) -> Run:
    result = json.loads((job.folder("scores") / "result.json").read_text(encoding="utf-8"))
    names = job.dataset, job.label, job.entry.model, job.entry.preset
    # A user's file must not pick up published figures by its name.
    source = job.source or "own file"
    record, settings = result["record"], job.settings | chosen_settings(result["record"])
    return Run(
        *names,
        job.seed,
        result["metrics"],
        record,
        job.folder("scores"),
        source,
        settings,
        result.get("rebuilt", False),
    )


def _write_metrics(runs: Sequence[Run], folder: Path) -> None:
    """Means over seeds, in a file for each dataset and model. DVC shows each file of the summary as a row."""
    groups = defaultdict(list)
    for run in runs:
        validation = {f"val_{key}": value for key, value in run.record.get("validation", {}).items()}
        groups[run.dataset, run.label].append({**run.metrics, **validation})
    for (dataset, label), group in groups.items():
        numbers = [key for key in group[0] if all(isinstance(each.get(key), int | float) for each in group)]
        means = {key: statistics.mean(each[key] for each in group) for key in numbers}
        write_result(folder / "metrics" / dataset / f"{label}.json", means | {"seeds": len(group)})
        score = "log_likelihood" if "log_likelihood" in means else "temporal_log_likelihood"
        shown = {f"val_{score}": means.get(f"val_{score}"), f"test_{score}": means[score]}
        summary = {key: round(value, 4) for key, value in shown.items() if value is not None}
        write_text(folder / "summary" / dataset / f"{label}.json", json.dumps(summary) + "\n")
