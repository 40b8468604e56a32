"""Choosing a `Spec` from the training events."""
