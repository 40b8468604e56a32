"""The settings that every model has: how the one training loop treats it."""

from typing import Literal

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from kstpp.settings import Settings


class ModelSettings(Settings):
    epochs: NonNegativeInt | None = 100
    """Most passes over the training data. None leaves the number to the model."""
    patience: PositiveInt = 10
    """Stop after this many epochs without a better validation loss."""
    tolerance: float = Field(1e-5, ge=0)
    """The least gain, in nats an event, that counts as better."""
    max_minutes: PositiveFloat | None = None
    """A budget of training time. A fit that it stops is marked as not converged."""
    learning_rate: PositiveFloat = 1e-3
    schedule: Literal["constant", "cosine", "plateau"] = "constant"
    """`cosine` falls to zero over all epochs; `plateau` halves the rate whenever validation stalls."""
    batch_size: PositiveInt = 32
    """Sequences, or windows of long sequences, in a step."""
    clip: PositiveFloat | None = None
    """The largest norm of a step's gradient."""
    holdout: float = Field(0.1, ge=0, le=0.5)
    """The share set aside for validation when no validation data is given. 0 trains on everything."""
    device: str = "auto"
    """`auto` is CUDA if a trial step works there and is faster, else the CPU; or a torch device that has float64."""

    def as_given(self) -> "ModelSettings":
        """With all that the data chose left open again, so that a fit on other events owes nothing to these."""
        return self
