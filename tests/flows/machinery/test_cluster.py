import dask.system
import distributed
import pytest
import torch

from flows.machinery import cluster
from kstpp.errors import KstppError


def test_workers_divide_cores_and_gpus(monkeypatch):
    threads, gpus = [], []
    monkeypatch.setattr(dask.system, "CPU_COUNT", 13)
    monkeypatch.setattr(cluster, "_use_threads", threads.append)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "set_device", gpus.append)
    for rank in range(4):
        cluster.share_machine(rank, 4, None)
    cluster.share_machine(0, 4, 5)
    assert (threads, gpus) == ([3, 3, 3, 3, 5], [0, 1, 0, 1, 0])


def test_an_existing_scheduler_is_joined_and_checked(monkeypatch):
    monkeypatch.setenv("PREFECT_API_URL", "unused")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp", "processes": False}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as local:
        with cluster._dask(local.scheduler_address) as runner:
            seats = [runner.client.submit(cluster._seat, workers=[name], pure=False).result() for name in (0, 1)]
        assert seats == [(0, 2), (1, 2)]
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as local,
        pytest.raises(KstppError, match="--nthreads 1"),
        cluster._dask(local.scheduler_address),
    ):
        pass
