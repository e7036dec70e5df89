"""Keeps a released import path, which pickled results also name."""

from .report.result import PPEResult

__all__ = ["PPEResult"]
