"""What a model can be asked. Each class adds one ability, and derives what follows from it."""

from kstpp.models.contract.model import Model, Predictions, Terms

__all__ = ["Model", "Predictions", "Terms"]
