"""Learn where and when events in space and time excite or inhibit each other.

The names in `__all__` are the public interface. They load on first use, so that `kstpp --help` imports no torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kstpp.moved import keep_old_paths

if TYPE_CHECKING:
    from kstpp.analysis.result import Analysis
    from kstpp.analysis.run import analyse
    from kstpp.data.events import Events
    from kstpp.errors import KstppError
    from kstpp.evaluation.backtest.rolling import backtest
    from kstpp.evaluation.scores import score
    from kstpp.inference.findings import explain
    from kstpp.models.registry import load
    from kstpp.reading.stages import read_events
    from kstpp.seismology.outlook import aftershocks
    from kstpp.simulation.forecast import forecast
    from kstpp.training.fitting import fit
    from kstpp.training.updating import update

__all__ = [
    "Analysis",
    "Events",
    "KstppError",
    "aftershocks",
    "analyse",
    "backtest",
    "explain",
    "fit",
    "forecast",
    "load",
    "read_events",
    "score",
    "update",
]

_HOMES = {
    "Analysis": "analysis.result",
    "Events": "data.events",
    "KstppError": "errors",
    "aftershocks": "seismology.outlook",
    "analyse": "analysis.run",
    "backtest": "evaluation.backtest.rolling",
    "explain": "inference.findings",
    "fit": "training.fitting",
    "forecast": "simulation.forecast",
    "load": "models.registry",
    "read_events": "reading.stages",
    "score": "evaluation.scores",
    "update": "training.updating",
}


keep_old_paths()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'kstpp' has no attribute {name!r}")
    return getattr(import_module(f"kstpp.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
