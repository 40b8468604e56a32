"""From records to Events: drops, ties, jitter, region and windows, each with its notice."""
