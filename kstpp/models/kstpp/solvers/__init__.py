"""How the parts are learned: their priors, the optimisers, and the posterior."""
