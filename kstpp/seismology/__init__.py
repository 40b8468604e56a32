"""Aftershock forecasts for one sequence, and the figures of a catalog that seismologists cite."""
