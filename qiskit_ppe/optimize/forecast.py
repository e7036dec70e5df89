"""Keeps a released import path, which pickled results also name."""

from .report.forecast import Forecast

__all__ = ["Forecast"]
