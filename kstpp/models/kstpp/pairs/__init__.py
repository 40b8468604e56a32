"""Sums over pairs of a point and an earlier event."""
