"""What follows the events after the training period."""
