import logging
import os
import subprocess
import sys
import time

import pytest
import torch

from kstpp.errors import KstppError
from kstpp.workers import Worker, sharing_cores

pytestmark = pytest.mark.skipif(sys.platform != "linux" or torch.cuda.is_available(), reason="It forks only there.")


@pytest.fixture
def two_cores():
    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    torch.ones(500, 500).exp().sum()  # Starts OpenMP's threads, which a child must not wait for.
    with sharing_cores():
        yield
    assert torch.get_num_threads() == 2
    torch.set_num_threads(threads)


def test_a_library_call_never_forks():
    assert Worker(os.getpid).result() == os.getpid()


def test_a_child_gives_its_result_and_its_notes(two_cores, caplog):
    def work():
        logging.getLogger("kstpp.some").warning("%d left out", 3)
        return os.getpid(), float(torch.ones(500, 500).sum())

    aside = Worker(work)
    assert aside.result()[0] != os.getpid()
    assert aside.result()[1] == 250_000
    assert caplog.messages == ["3 left out"]


def test_an_error_is_raised_in_the_caller(two_cores):
    def work():
        raise KstppError("no events")

    with pytest.raises(KstppError, match="no events"):
        Worker(work).result()


def test_the_work_of_a_child_that_dies_is_done_here(two_cores):
    parent = os.getpid()
    assert Worker(lambda: os.getpid() == parent or os._exit(9)).result() is True


def test_leaving_early_stops_the_child(two_cores):
    with Worker(lambda: time.sleep(600)) as aside:
        child = aside._child[0]
    assert not child.is_alive()


def test_a_child_does_not_outlive_a_killed_parent():
    script = (
        "import os, time, torch; from kstpp.workers import *; torch.set_num_threads(2)\n"
        "with sharing_cores(): asides = [Worker(lambda: time.sleep(600)) for _ in 'ab']; os._exit(3)"
    )
    # The output closes only when the last process that holds it has gone.
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120).returncode == 3
