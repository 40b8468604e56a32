"""The Laplace posterior, and the figures that come from it."""
