"""The log posterior."""
