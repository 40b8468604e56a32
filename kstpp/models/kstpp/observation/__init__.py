"""How the records differ from what happened."""
