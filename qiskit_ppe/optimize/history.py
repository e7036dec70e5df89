"""Keeps a released import path, which pickled results also name."""

from .report.history import History

__all__ = ["History"]
