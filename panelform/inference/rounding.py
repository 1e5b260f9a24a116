"""Columns of which the effects and the other terms leave only single-precision rounding error.

Stata stores numbers in single precision by default. An age that is exactly the year less the year
of birth then differs from that by about 1e-7 of its size, and least squares would fit the noise.
"""

from __future__ import annotations

import numpy as np

SINGLE_TOLERANCE = 2e-7  # a few roundings, each of at most 2 ** -24 of a number


def was_single_precision(column: np.ndarray) -> bool:
    """Whether the values are float32 numbers, or those written as text, and could be rounded."""
    sample = column[:: 1 + len(column) // 200]
    size = np.abs(sample).max()
    if size > 1e38 or (size < 2**24 and not (sample % 0.5).any()):  # these are stored exactly
        return False
    single = sample.astype(np.float32)
    return np.array_equal(single, sample) or np.array_equal(
        single.astype(str).astype(float), sample
    )
