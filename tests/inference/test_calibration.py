import pytest

from kstpp.inference.calibration import TARGETS, Outcome, Rate, metrics, standing_out
from kstpp.simulation.worlds import Truth

NOTHING = Truth(0.0, 0.0, None, None)


def around(estimate, margin):
    return {"estimate": estimate, "low": estimate - margin, "high": estimate + margin}


def outcome(kind="flat", truth=NOTHING, share=0.0, lag=None, distance=None, resolution=(0.0, 0.0)):
    scales = {"median_lag": lag and around(lag, lag / 10), "median_distance": distance and around(distance, 0.01)}
    findings = {
        "triggered_share": around(share, 0.02),
        "excitation": {"found": lag is not None, "p_value": 0.5, "attributed": around(share + 0.1, 0.02), **scales},
        "inhibition": {"found": False, "p_value": 1.0, "median_lag": None, "median_distance": None},
    }
    return Outcome(kind, 5000, 0, truth, resolution, findings)


def test_false_claims_count_only_worlds_without_influence():
    excited = outcome("flat+excite30", Truth(0.3, 0, 2.0, 0.5), 0.3, 2.0, 0.5)
    figures = metrics([outcome(), outcome(), outcome(), outcome(share=0.1, lag=1.0, distance=1.0), excited])
    assert (figures["false_excitation"], figures["false_inhibition"], figures["idle_share_small"]) == (0.25, 0, 0.75)
    assert figures["idle_attributed_small"] == 0
    assert "power_excitation" not in figures


def test_errors_and_coverage_are_judged_against_the_truth():
    truth = Truth(0.3, 0, 2.0, 0.5)
    figures = metrics(
        [outcome("flat+excite30", truth, *said) for said in ((0.31, 2.1, 0.5), (0.34, 3.0, 0.55), (0.0,))]
    )
    thirds = {"share_close": 2, "share_covered": 1, "lag_close": 1, "distance_close": 2}
    assert {key: 3 * figures[key] for key in thirds} == pytest.approx(thirds)
    assert (figures["lag_covered"], figures["distance_covered"]) == (0.5, 0.5)


def test_scales_are_no_finer_than_the_records():
    truth = Truth(0.3, 0, 2.0, 0.0)
    fair, fine = (metrics([outcome("addresses+repeat30", truth, 0.3, 2.0, said, (1.0, 0.4))]) for said in (0.4, 0.1))
    assert (fair["distance_close"], fair["finer_than_records"], fine["finer_than_records"]) == (1, 0, 1)


def test_a_miss_is_told_from_sampling_error():
    verdicts = [TARGETS[0].verdict(Rate(hits, 100)) for hits in (5, 8, 12)]
    assert verdicts == ["met", "within sampling error", "missed"]


def test_a_background_with_many_false_claims_stands_out():
    claims = [outcome(kind, lag=1.0, distance=1.0) for kind in ["season"] * 4 + ["trend"]]
    assert standing_out(claims + [outcome("season")] * 4 + [outcome("trend")] * 7) == [("season", "excitation")]
