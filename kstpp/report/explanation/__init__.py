"""The report on one model and one file."""
