"""The host's side of the sums that kernels/measure/fixed_point.cuh explains."""

import numpy as np

PARTS = 3  # the exponent, the whole part and the fraction

EXPONENT_BIAS = 1023  # of a double
NOT_FINITE = 0x7FF  # the exponent of infinity and NaN


def digits_for(terms: int) -> int:
    """Return how many bits each part of a term may have, so that no sum overflows 64 bits."""
    return 62 - terms.bit_length()


def to_doubles(parts: np.ndarray, digits: int) -> np.ndarray:
    """Return the sums whose parts lie along the last axis."""
    exponent, whole, fraction = (parts[..., part] for part in range(PARTS))
    shift = digits - (exponent + 1 - EXPONENT_BIAS)
    with np.errstate(all="ignore"):
        finite = np.ldexp(whole + np.ldexp(fraction, -digits), -shift.astype(np.intc))

    # Where a term was not finite, the parts have counted the infinities of each sign.
    # `whole` counts the positive ones, `fraction` the negative ones, and a NaN is in both.
    infinite = np.where(whole == 0, -np.inf, np.nan)
    infinite = np.where(fraction == 0, np.inf, infinite)
    return np.where(exponent == NOT_FINITE, infinite, finite)
