"""Backtests: rolling forecasts, each from earlier events only, scored against what was recorded."""
