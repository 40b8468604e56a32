"""From a file to Events, in stages that never call back: formats, then columns, then cleaning."""
