"""The influence kernel, its table, and what marks do to it."""
