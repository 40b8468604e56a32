"""The MLflow run that belongs to a job."""

import subprocess

from kstpp.training.tracking import TrackedRun

from .jobs import Job


def tracked_run(job: Job, afresh: bool = False) -> TrackedRun:
    """The latest run of these settings, data, seed and code. With `afresh`, a new one if that one's fit has ended."""
    entry = job.entry
    params = {"dataset": job.dataset, "label": job.label, "model": entry.model, "preset": entry.preset}
    return TrackedRun(
        job.tracking,
        experiment=job.study,
        name=f"{job.dataset}/{job.label}/{job.seed}",
        identity=job.identity(),
        params=params | {"seed": job.seed, "fit_on": entry.fit_on, "refit": entry.refit},
        tags=_git_state(job),
        afresh=afresh,
    )


def _git_state(job: Job) -> dict[str, str]:
    try:
        command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
        state = subprocess.run(command, cwd=job.root, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return {}
    commit, dirty, _ = state.partition("-dirty")
    return {"mlflow.source.git.commit": commit, "git_dirty": str(bool(dirty)).lower()}
