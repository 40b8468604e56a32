"""How a report is worded and written out."""
