"""Removes device noise from the last measurement. No chain sees any of this."""
