"""From a raw table to times, places and marks."""
