"""The MLflow run that belongs to a job."""

from kstpp.training.tracking import TrackedRun

from .jobs import Job
from .sources import git_state

_TAGS = {"commit": "mlflow.source.git.commit", "dirty": "git_dirty"}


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
        tags={_TAGS[key]: str(value).lower() for key, value in git_state(job.root).items()},
        afresh=afresh,
    )
