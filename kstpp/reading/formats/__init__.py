"""From bytes to a raw table: one file a format."""
