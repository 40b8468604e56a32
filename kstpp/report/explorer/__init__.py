"""Maps to explore in a browser: of a record of events, and of a forecast. `browser` holds what runs there."""
