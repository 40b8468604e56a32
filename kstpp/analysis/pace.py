"""The progress of `kstpp analyse`, and the time that it has left."""

import time
from collections.abc import Callable
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from kstpp.models.contract.model import Model
from kstpp.training.callbacks import Callback, Epoch

_LATER_STEPS = 5
_LATER_FITS, _SAMPLED_FROM = 1.2, 10_000
"""All later steps take about so many fits' time. From so many events they use samples, and grow more slowly."""
_SECONDS_A_LINE = 5.0


class Pace(Callback):
    """A bar on a terminal; elsewhere a line now and then. The fit's epochs measure the speed of the machine."""

    def __init__(self, events: int) -> None:
        self.at_start: Callable[[Model], None] = lambda model: None
        """Gets the untrained model."""
        self._later = _LATER_FITS * min(1.0, _SAMPLED_FROM / events) ** 0.5
        self._began, self._printed, self._steps = time.monotonic(), -float("inf"), 0
        self._seconds: list[float] = []
        console = Console(stderr=True)
        columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
        self._bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
        self._task = self._bar.add_task("", total=1.0)

    def __enter__(self) -> Self:
        self._bar.start()
        self._show("Choosing scales", None)
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def on_start(self, model: Model, fingerprint: str, done: list[Epoch]) -> None:
        self._epochs, self._seconds = model.settings.epochs or 0, [epoch["seconds"] for epoch in done]
        self.at_start(model)
        self._show("Fitting", None)

    def on_epoch(self, epoch: Epoch) -> None:
        self._seconds.append(epoch["seconds"])
        # The first epoch may also compile.
        done, timed = len(self._seconds), self._seconds[1:] or self._seconds
        left = sum(timed) / len(timed) * (self._epochs - done + self._later * self._epochs)
        if not self._bar.disable or done == 1 or time.monotonic() - self._printed >= _SECONDS_A_LINE:
            self._show(f"Fitting, epoch {done} of at most {self._epochs}", left)

    def step(self, name: str) -> None:
        share, self._steps = max(1 - self._steps / _LATER_STEPS, 0.0), self._steps + 1
        self._show(name, share * self._later * sum(self._seconds) if self._seconds else None)

    def say(self, lines: list[str]) -> None:
        """What is known already, while the work goes on."""
        self._bar.console.print("\n".join(lines), highlight=False, markup=False, soft_wrap=True)

    def _show(self, doing: str, left: float | None) -> None:
        self._printed = time.monotonic()
        spent, text = self._printed - self._began, f"{doing} ..." + ("" if left is None else f" {_about(left)} left")
        self._bar.update(self._task, description=text, completed=None if left is None else spent / (spent + left))
        if self._bar.disable:
            self._bar.console.print(text, highlight=False, markup=False)


def _about(seconds: float) -> str:
    if seconds < 90:
        return f"about {max(round(seconds), 1) if seconds < 10 else 5 * round(seconds / 5)} s"
    return f"about {round(seconds / 60)} min"
