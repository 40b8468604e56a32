"""What events are: their region, units, splits and storage, and the benchmark sets."""
