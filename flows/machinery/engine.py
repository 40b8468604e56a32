"""Prefect's decorators as every flow here uses them."""

import logging
from functools import partial
from typing import Any

import prefect
from prefect.cache_policies import NO_CACHE

from kstpp.errors import KstppError

# Results live in files, under DVC; Prefect neither hashes nor stores them.
flow = partial(prefect.flow, log_prints=True, persist_result=False)
task = partial(prefect.task, cache_policy=NO_CACHE, persist_result=False, log_prints=True)


def stage(step: str) -> Any:
    """The flow that a DVC stage runs. It never calls DVC; the deployment of the same step does."""
    return flow(name=f"{step}-stage", flow_run_name=step + " {study}")


def _without_traceback(record: logging.LogRecord) -> bool:
    if record.exc_info and isinstance(record.exc_info[1], KstppError):
        record.exc_info = None
    return True


for _logger in ("prefect.flow_runs", "prefect.task_runs"):
    logging.getLogger(_logger).addFilter(_without_traceback)
