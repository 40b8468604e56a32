"""A backtest's summary in a few sentences, for the page and the terminal."""

from typing import Any

from kstpp.evaluation.backtest.hot_spots import SIMPLE_MAPS
from kstpp.reading.raw import printable
from kstpp.report.page.wording import counted, decimals, number

_VERDICTS = {"better": "Better", "worse": "Worse", "tie": "A tie", "too few windows": "Too few windows to judge"}
_AGAINST = {"better": "the model is better", "worse": "the model is worse", "tie": "a tie"}
_AGAINST["too few windows"] = "too few windows to judge"
_JUDGED = {
    "holds": "The forecasts held",
    "too narrow": "The intervals are too narrow",
    "too wide": "The intervals are too wide",
    "too few windows": "Too few windows to judge",
}
_NAMED, _SHARE = 8, "0.05"


def with_interval(estimate: dict[str, Any], places: int = 3) -> str:
    value, low, high = (estimate[key] for key in ("estimate", "low", "high"))
    interval = "" if low is None else f" ({decimals(low, places, True)} to {decimals(high, places, True)})"
    return decimals(value, places, True) + interval


def findings(summary: dict[str, Any]) -> list[tuple[str, str]]:
    own = summary["models"][summary["model"]]
    windows, events = counted(summary["windows"], "window"), counted(summary["events"], "event")
    items = [
        ("Verdict", "{}. {}".format(*verdict_words(summary))),
        ("Counts", f"{windows} held {events}, where {summary['model']} expected {number(own['expected'], 4)}."),
        (
            "Coverage",
            f"The 90% intervals covered {own['coverage_90']:.1%} of the counts; {own['above_90']:.1%} lay above and "
            f"{own['below_90']:.1%} below. {_calibration(own['coverage_90_interval'], own['bias']['runs'])}",
        ),
    ]
    if missed := summary["missed"]:
        named = ", ".join(window_name(each, summary) for each in missed[:_NAMED])
        more = f", and {len(missed) - _NAMED:,} more" * (len(missed) > _NAMED)
        items.append(("Missed", f"The count lay outside the interval in the windows from {named}{more}."))
    if spots := hot_spot_words(summary):
        items.append(("Hot spots", " ".join(spots)))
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


def verdict_words(summary: dict[str, Any]) -> tuple[str, str]:
    own, windows, verdict = summary["models"][summary["model"]], summary["windows"], summary["verdict"]
    held = f"The 90% intervals held the count in {windows - len(summary['missed']):,} of {counted(windows, 'window')}."
    if side := own["bias"]["runs"]:
        excess = own["expected"] / max(summary["events"], 1) - 1
        size = f" In all they expected {abs(excess):.0%} {'more' if excess > 0 else 'fewer'} events than came."
        steady = f"They were too {side} in {own['bias'][f'too_{side}']:,} of {counted(windows, 'window')}."
        return f"The forecasts run {side}", f"{steady}{size * (summary['events'] > 0)} {held}"
    return _JUDGED[verdict], held


def hot_spot_words(summary: dict[str, Any]) -> tuple[str, str] | None:
    """The hit rate, and what follows it in a sentence."""
    if not summary["events"] or (own := summary["hot_spots"].get(summary["model"])) is None:
        return None
    sentence = f"of the events fell in the riskiest {float(_SHARE):.0%} of the area."
    for name, words in SIMPLE_MAPS.items():
        if name in summary["hot_spot_gains"] and name not in summary["models"]:
            rate, verdict = summary["hot_spots"][name][_SHARE], summary["hot_spot_gains"][name][_SHARE]["verdict"]
            sentence += f" With {words}, {rate['hit_rate']['estimate']:.1%}: {_AGAINST[verdict]}."
    return f"{own[_SHARE]['hit_rate']['estimate']:.1%}", sentence


def window_name(window: dict[str, Any], summary: dict[str, Any]) -> str:
    start = window["start"]
    start = start[:16].replace("T", " ").removesuffix(" 00:00") if isinstance(start, str) else f"{start:.10g}"
    several = any(each["sequence"] != "0" for each in summary["missed"])
    return start + f" of {printable(window['sequence'])}" * several


def _calibration(interval: dict[str, float], runs: str | None) -> str:
    span = f"With a 95% interval of {interval['low']:.0%} to {interval['high']:.0%}"
    if interval["high"] < 0.9:
        return f"{span}, that is too few."
    if interval["low"] > 0.9:
        return f"{span}, that is too many."
    return f"{span}, that is consistent with 90%" + f", but the forecasts run {runs}" * bool(runs) + "."
