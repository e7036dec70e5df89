"""``PPE_TEST_SEED=k`` gives every integer seed another stream, as another processor would.

Importing this module makes the change, so that no test has to remember it.
"""

import functools
import os
from unittest.mock import patch

import numpy as np

_text = os.environ.get("PPE_TEST_SEED", "").strip()
if _text and not _text.isdecimal():
    raise ValueError(f"PPE_TEST_SEED must be a whole number of at least 0, not {_text!r}.")

fixed_rng = np.random.default_rng
"""For making a problem that has to stay the same under any ``PPE_TEST_SEED``."""


def _shifted(*keys):
    @functools.wraps(fixed_rng)
    def default_rng(seed=None):
        return fixed_rng([seed, *keys] if isinstance(seed, int | np.integer) else seed)

    return default_rng


def another_stream(number):
    """Return a context in which every integer seed has yet another stream."""
    return patch.object(np.random, "default_rng", _shifted(1 + int(_text or -1), 1 + number))


if _text:
    np.random.default_rng = _shifted(1 + int(_text))
