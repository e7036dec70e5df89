"""What a run tells its user: the result, the history, the message and the forecast."""
