from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kstpp.data.events import EventSequence
from kstpp.inference import pairs, predecessors
from kstpp.inference.predecessors import search_limit, strongest_predecessors
from kstpp.simulation.processes import simulate, true_process

PROCESS = true_process("syn1")


@settings(max_examples=25, deadline=None, derandomize=True)
@given(count=st.integers(0, 40), start=st.floats(0, 10), block=st.integers(1, 200), seed=st.integers(0, 99))
def test_blocks_find_what_the_dense_matrix_does(count, start, block, seed):
    rng = np.random.default_rng(seed)
    tied = np.sort(rng.uniform(0, 20, count).round(1))
    sequence = EventSequence(np.column_stack([tied, rng.uniform(-1, 1, (count, 2))]), start, 20.0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pairs, "_PAIRS_A_BLOCK", block)
        found = strongest_predecessors(PROCESS, sequence)
    assert len(found.intensity) == sequence.count
    for row, point in enumerate(sequence.points[sequence.first :]):
        values = PROCESS.influence(point - sequence.points) * (sequence.times < point[0])
        intensity = max(2 + values.sum(), 0)
        assert found.intensity[row] == pytest.approx(intensity)
        assert found.background_share[row] == pytest.approx(2 / max(intensity, 2))
        for side, signed in ((found.exciting, values), (found.inhibiting, -values)):
            assert side.source[row] == (signed.argmax() if signed.max() > 0 else -1)
            assert side.share[row] == pytest.approx(values[signed.argmax()] / intensity, abs=1e-8)
        ranked = np.argsort(-values)[1:3]
        ranked = ranked[values[ranked] > 0.02 * values.clip(0).sum()]
        own = found.others.target == sequence.first + row
        assert found.others.source[own].tolist() == ranked.tolist()
        assert found.others.share[own] == pytest.approx(values[ranked] / intensity, abs=1e-8)


def test_a_limited_search_keeps_the_whole_intensity(monkeypatch):
    events = simulate("syn1", 1, seed=0)
    assert search_limit(PROCESS, events) is None
    monkeypatch.setattr(predecessors, "_MOST_PAIRS", 100)
    monkeypatch.setattr(predecessors, "_FEWEST_CANDIDATES", 3)
    assert search_limit(PROCESS, events) == 3
    sequence = replace(events[0], start=10.0)
    limited, whole = strongest_predecessors(PROCESS, sequence, 3), strongest_predecessors(PROCESS, sequence)
    np.testing.assert_allclose(limited.intensity, whole.intensity)
    back = np.arange(sequence.first, len(sequence)) - limited.exciting.source
    assert back[limited.exciting.source >= 0].max() == 3
