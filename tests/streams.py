"""``PPE_TEST_SEED=k`` gives every integer seed another stream, as another processor would.

Importing this module makes the change, so that no test has to remember it.
"""

import functools
import os

import numpy as np

_text = os.environ.get("PPE_TEST_SEED", "").strip()
if _text and not _text.isdecimal():
    raise ValueError(f"PPE_TEST_SEED must be a whole number of at least 0, not {_text!r}.")

fixed_rng = np.random.default_rng
"""For making a problem that has to stay the same under any ``PPE_TEST_SEED``."""


@functools.wraps(fixed_rng)
def _shifted_rng(seed=None):
    return fixed_rng([seed, 1 + int(_text)] if isinstance(seed, int | np.integer) else seed)


if _text:
    np.random.default_rng = _shifted_rng
