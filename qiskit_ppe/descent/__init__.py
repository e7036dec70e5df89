"""Ways to a minimum. They know of no run, no stage and no checkpoint."""
