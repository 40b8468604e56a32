"""The choices of one selection, each with its reason."""

from typing import Any, TypeVar

from kstpp.models.kstpp.settings import KSTPPSettings

T = TypeVar("T")


class Ledger:
    def __init__(self, given: KSTPPSettings) -> None:
        self.given = given
        self.chosen: dict[str, Any] = {}
        self.reasons: dict[str, str] = {}

    def choose(self, key: str, value: T, reason: str) -> T:
        """The value that holds: the user's or an earlier choice, or else this one."""
        if (earlier := self[key]) is not None and earlier != "auto":
            return earlier
        self.chosen[key], self.reasons[key] = value, reason
        return value

    def choose_all(self, reason: str, **values: Any) -> None:
        for key, value in values.items():
            self.choose(key, value, reason)

    def __getitem__(self, key: str) -> Any:
        return self.chosen.get(key, getattr(self.given, key))

    def as_options(self) -> str:
        """The choices as `--set` takes them."""
        return " ".join(f"{key}={_shown(value)}" for key, value in self.chosen.items() if value is not None)


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return ",".join(map(str, value)) or "[]"
    return f"{value:.4g}" if isinstance(value, float) else str(value)
