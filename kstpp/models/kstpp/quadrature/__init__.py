"""The integrators of the likelihood, and their loops over pairs of events."""
