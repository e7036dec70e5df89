"""Checkpoints of a run: resuming them, extending them, and reading older formats."""
