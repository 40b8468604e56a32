"""A forecast for each period from a file that grows, issued once and kept on record."""
