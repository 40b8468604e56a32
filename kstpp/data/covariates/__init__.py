"""What is known of places and times apart from the events: covariates, and an exposure."""
