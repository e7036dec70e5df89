"""Imports of optional dependencies."""

from __future__ import annotations

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import ``module``, or raise an error that says how to install the extra that holds it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, from the '{extra}' extra of "
            f'qiskit-ppe[{extra}]. In a clone of the project, run: pip install ".[{extra}]"'
        ) from error
