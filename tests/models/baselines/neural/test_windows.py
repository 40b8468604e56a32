import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import kstpp
from kstpp.data.domain import Domain
from kstpp.data.events import EventSequence
from kstpp.data.frame import Frame
from kstpp.data.region import Region
from kstpp.errors import KstppError
from kstpp.models.baselines.neural.history import Batch
from kstpp.models.baselines.neural.tape import Tape

WITH_RATE = ["rmtpp", "nhp", "thp", "njsde", "nstpp", "deepstpp"]
NEURAL = [*WITH_RATE, "dstpp"]
TIMES_AND_START = st.tuples(st.lists(st.integers(0, 9), max_size=12), st.integers(0, 9))


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.lists(TIMES_AND_START, min_size=1, max_size=3), st.integers(1, 5), st.integers(0, 3))
def test_windows_cover_each_event_and_each_moment_once(drawn, window, context):
    """Whole-number times give many ties, also at the start and across the edges of windows."""
    parts = [EventSequence(np.outer(sorted(times), [1.0, 0, 0]), start, 9.0) for times, start in drawn]
    tape = Tape(parts, Domain(Region(-1, 1, -1, 1), Frame(), 1.0, 9.0), window, context)
    batch = Batch(tape, tape.scored_windows())
    targets, sources = batch.events()
    assert tape.times[targets].tolist() == [time for part in parts for time in part.times[part.first :]]
    assert tape.rank[sources].tolist() == [(p.times < time).sum() for p in parts for time in p.times[p.first :]]
    assert np.maximum(tape.high - tape.low, 0)[batch.tokens()].sum() == sum(part.end - part.start for part in parts)


@pytest.mark.parametrize("name", NEURAL)
def test_a_state_is_the_same_alone_and_in_a_padded_batch(build, events, name):
    model = build(name, window=7, context=3)
    tape = model.tape(events)
    together = model.states(tape, np.arange(len(tape.times)))
    for token in (0, 5, 6, 13, 18, 26, 42):
        sequence = events[np.count_nonzero(tape.rank[: token + 1] == 0) - 1].select(slice(tape.rank[token]))
        alone = model.states(model.tape([sequence]), np.array([len(sequence)]))
        torch.testing.assert_close(alone[0], together[token])


def test_blocks_of_states_answer_tokens_in_any_order(build, events):
    model = build("rmtpp", window=3, context=2000)
    tape, tokens = model.tape(events), np.random.default_rng(0).integers(0, 43, 100)
    found = torch.full((100, 1), torch.nan, dtype=torch.float64)
    for rows, states in model.state_blocks(tape, tokens, 4):
        assert len(rows) <= 4
        found[rows] = states
    torch.testing.assert_close(found, model.states(tape, tokens))


def test_context_that_reaches_the_start_makes_windows_exact(build, events):
    whole, cut = (build("nhp", window=window, context=30).terms(events[2]) for window in (30, 4))
    assert_allclose(cut.temporal, whole.temporal)


@pytest.mark.parametrize("name", NEURAL)
def test_the_training_loss_estimates_the_score(build, events, name):
    events = events.with_sequences([events[0], events[2].window(9.0, 20.0)])
    model, rng = build(name, window=7, context=3), np.random.default_rng(0)
    (batch,) = model.batches(events, rng)
    losses = [float(model.loss(batch, rng)) for _ in range(12)]
    terms = [model.terms(sequence, effort=4 if name == "dstpp" else 1) for sequence in events]
    scored = sum(part.temporal.sum() + (part.spatial.sum() if model.spatial else 0) for part in terms)
    scored += 0 if name == "dstpp" else sum(part.tail for part in terms)
    assert -np.mean(losses) == pytest.approx(scored, abs=2 * np.std(losses) + 1e-3)


@pytest.mark.parametrize("name", NEURAL)
def test_the_paper_preset_trains_every_weight(events, name):
    small = events.with_sequences(events.sequences[:1])
    model = kstpp.fit(small, small, name, "paper", epochs=2, progress=False, device="cpu")
    assert [key for key, weight in model.named_parameters() if weight.grad is None or not weight.grad.any()] == []


@pytest.mark.parametrize("name", ["rmtpp", "nhp", "thp", "njsde", "deepstpp"])
def test_arrays_reach_the_model_through_its_device(build, events, name, monkeypatch):
    """The contract suite's check for stray tensors does not see `from_numpy`; a model on `meta` does."""
    model, rng = build(name).to("meta").train(), np.random.default_rng(0)
    # torchdiffeq reads the values of its time grid, which a meta tensor lacks.
    monkeypatch.setattr(
        "kstpp.models.baselines.neural.dynamics.odeint", lambda drift, start, *_, **__: [drift(0, start)]
    )
    assert model.loss(model.batches(events, rng)[0], rng).is_meta


def test_a_width_that_the_heads_cannot_share_is_refused(events):
    with pytest.raises(KstppError, match="multiple of twice the heads, 6"):
        kstpp.fit(events, model="thp", heads=3)
