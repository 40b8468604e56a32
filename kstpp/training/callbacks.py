"""How the loop tells others of its progress."""

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from kstpp.models.contract.model import Model

Epoch = dict[str, float]
"""`epoch`, `train_loss`, `seconds` and, given validation data, `val_loss`. Losses are in nats an event."""


def losses_of(epoch: Epoch) -> str:
    return ", ".join(f"{key.replace('_', ' ')} {value:.4f}" for key, value in epoch.items() if "loss" in key)


class Callback:
    def on_start(self, model: Model, fingerprint: str, done: list[Epoch]) -> None:
        """`done` holds the epochs that a checkpoint restored."""

    def on_epoch(self, epoch: Epoch) -> None:
        """Called once the epoch's checkpoint is safe."""

    def on_end(self) -> None:
        """Called however the loop ends."""


class ProgressBar(Callback):
    """A bar on a terminal; elsewhere, as in a log file, one line now and then."""

    def on_start(self, model: Model, fingerprint: str, done: list[Epoch]) -> None:
        self._name, self._epochs = model.name, model.settings.epochs or 0
        console = Console(stderr=True)
        columns = TextColumn(model.name), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
        hidden = not (self._epochs and (console.is_terminal or console.is_jupyter))
        self._bar = Progress(*columns, TextColumn("{task.description}"), console=console, disable=hidden)
        self._task = self._bar.add_task("", total=self._epochs, completed=len(done))
        self._bar.start()

    def on_epoch(self, epoch: Epoch) -> None:
        number, losses = int(epoch["epoch"]), losses_of(epoch)
        self._bar.update(self._task, completed=number, description=losses)
        if self._bar.disable and (number - 1) % max(1, self._epochs // 10) == 0:
            self._bar.console.print(f"{self._name} epoch {number}/{self._epochs}: {losses}", highlight=False)

    def on_end(self) -> None:
        if not self._bar.disable:
            self._bar.stop()
