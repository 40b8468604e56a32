"""A backtest's summary in a few sentences, for the page and the terminal."""

from typing import Any

from kstpp.reading.raw import printable
from kstpp.report.page.wording import counted, decimals, number

_VERDICTS = {"better": "Better", "worse": "Worse", "tie": "A tie", "too few windows": "Too few windows to judge"}


def with_interval(estimate: dict[str, Any], places: int = 3) -> str:
    value, low, high = (estimate[key] for key in ("estimate", "low", "high"))
    interval = "" if low is None else f" ({decimals(low, places, True)} to {decimals(high, places, True)})"
    return decimals(value, places, True) + interval


def findings(summary: dict[str, Any]) -> list[tuple[str, str]]:
    own = summary["models"][summary["model"]]
    windows, events = counted(summary["windows"], "window"), counted(summary["events"], "event")
    items = [
        ("Counts", f"{windows} held {events}, where {summary['model']} expected {number(own['expected'], 4)}."),
        (
            "Coverage",
            f"The 90% intervals covered {own['coverage_90']:.1%} of the counts; {own['above_90']:.1%} lay above and "
            f"{own['below_90']:.1%} below. {_calibration(own['coverage_90_interval'])}",
        ),
    ]
    for kind, each in own.get("types", {}).items():
        counts = f"{counted(each['observed'], 'event')}, where it expected {number(each['expected'], 4)}"
        items.append((f"Type {printable(kind)}", f"{counts}. The 90% intervals covered {each['coverage_90']:.1%}."))
    for rival, gains in summary["gains"].items():
        gain, what = (
            (gains["log_score"], "counts and cells") if "log_score" in gains else (gains["count_log_score"], "counts")
        )
        items.append(
            (f"Against {rival}", f"{_VERDICTS[gain['verdict']]}: {with_interval(gain)} nats an event on {what}.")
        )
    if own["csep"]:
        passes = (f"{test} {each['passed']:,} of {each['windows']:,}" for test, each in own["csep"].items())
        items.append(("pyCSEP", f"Windows that pass at the 5% level: {', '.join(passes)}."))
    return items


def _calibration(interval: dict[str, float]) -> str:
    span = f"With a 95% interval of {interval['low']:.0%} to {interval['high']:.0%}"
    if interval["high"] < 0.9:
        return f"{span}, that is too few."
    return f"{span}, that is too many." if interval["low"] > 0.9 else f"{span}, that is consistent with 90%."
