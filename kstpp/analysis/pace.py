"""The progress of `kstpp analyse`."""

import time
from collections.abc import Callable
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from kstpp.models.contract.model import Model
from kstpp.training.callbacks import Callback, Epoch

_SECONDS_A_LINE = 5.0


class Pace(Callback):
    """A bar on a terminal; elsewhere a line now and then.

    Only the fit's time is foretold, from its own epochs. The later steps depend on how the events cluster, and may
    take longer than the fit, so they show the time that has passed.
    """

    def __init__(self) -> None:
        self.at_start: Callable[[Model], None] = lambda model: None
        """Gets the untrained model."""
        self._began, self._printed = time.monotonic(), -float("inf")
        self._seconds: list[float] = []
        console = Console(stderr=True)
        columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
        self._bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
        self._task = self._bar.add_task("", total=None)

    def __enter__(self) -> Self:
        self._bar.start()
        self.step("Choosing scales")
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def on_start(self, model: Model, fingerprint: str, done: list[Epoch]) -> None:
        self._epochs, self._seconds = model.settings.epochs or 0, [epoch["seconds"] for epoch in done]
        self.at_start(model)
        self.step("Fitting")

    def on_epoch(self, epoch: Epoch) -> None:
        self._seconds.append(epoch["seconds"])
        # The first epoch may also compile.
        done, timed = len(self._seconds), self._seconds[1:] or self._seconds
        left = sum(timed) / len(timed) * (self._epochs - done)
        if not self._bar.disable or done == 1 or time.monotonic() - self._printed >= _SECONDS_A_LINE:
            rest = f"; the others would take {_about(left)}" if left > 0 else ""
            self.step(f"Fitting, epoch {done} of at most {self._epochs}{rest}")

    def step(self, name: str) -> None:
        self._printed = time.monotonic()
        self._bar.update(self._task, description=name)
        if self._bar.disable:
            self._bar.console.print(f"{self._printed - self._began:4.0f} s  {name}", highlight=False, markup=False)

    def say(self, lines: list[str]) -> None:
        """What is known already, while the work goes on."""
        self._bar.console.print("\n".join(lines), highlight=False, markup=False, soft_wrap=True)


def _about(seconds: float) -> str:
    if seconds < 90:
        return f"about {max(round(seconds), 1) if seconds < 10 else 5 * round(seconds / 5)} s"
    return f"about {round(seconds / 60)} min"
