"""The background, as a sum of named terms on the log scale: one file a term."""
