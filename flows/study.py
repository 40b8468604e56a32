"""The flow of a whole study, under the name that programs import."""

from .deployments import study

__all__ = ["study"]
