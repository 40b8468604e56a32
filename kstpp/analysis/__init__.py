"""One call from a table of events to a model, findings and a forecast."""
