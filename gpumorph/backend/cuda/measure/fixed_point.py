"""The host's side of the sums that kernels/measure/fixed_point.cuh explains."""

import numpy as np

PARTS = 3  # the exponent, the whole part and the fraction

_EXPONENT_BIAS = 1023
_NOT_FINITE = 0x7FF


def digits_for(terms: int) -> int:
    """Return how many bits each part of a term may have, so that no sum overflows 64 bits."""
    return 62 - terms.bit_length()


def to_doubles(
    exponent: np.ndarray, whole: np.ndarray, fraction: np.ndarray, digits: int
) -> np.ndarray:
    """Return the sums that these parts stand for."""
    shift = digits - (exponent + 1 - _EXPONENT_BIAS)
    with np.errstate(all="ignore"):
        finite = np.ldexp(whole + np.ldexp(fraction, -digits), -shift.astype(np.intc))
    # Where a term was not finite, the parts have counted the infinities of each sign.
    infinite = np.where(fraction == 0, np.inf, np.where(whole == 0, -np.inf, np.nan))
    return np.where(exponent == _NOT_FINITE, infinite, finite)
