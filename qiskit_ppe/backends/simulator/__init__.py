"""The built-in simulator of ideal shots."""
