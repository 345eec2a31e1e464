"""Functions without branches or calls, so that a loop over them runs on vector registers."""

import math

import numpy as np

from abm.jit import kernel

_U = np.uint64
_ONE, _ROOT_HALF = np.array([1.0, math.sqrt(0.5)]).view(_U)
_TWO_TO_52 = np.array([2.0**52]).view(_U)[0]
_MANTISSA, _ALTERNATE = _U(2**52 - 1), _U(0x0000FFFF0000FFFF)
_LINEAR, _CUBIC = 0.949035521656, 0.018641505976  # these give a variance of 1 and a kurtosis of 3


@kernel
def log(value: float) -> float:
    """The natural logarithm of a positive number, within 1e-9."""
    word = np.float64(value).view(_U) + (_ONE - _ROOT_HALF)
    exponent = _U((word >> _U(52)) | _TWO_TO_52).view(np.float64) - (2.0**52 + 1023)
    mantissa = _U((word & _MANTISSA) + _ROOT_HALF).view(np.float64)  # from √½ to √2
    s = (mantissa - 1) / (mantissa + 1)
    q = s * s
    return exponent * math.log(2) + s * (2 + q * (2 / 3 + q * (2 / 5 + q * (2 / 7 + q * 2 / 9))))


@kernel
def within(place: float, last: float) -> float:
    """The nearest number from 0 to `last`. NaN gives 0."""
    place = place if place > 0 else 0.0
    return place if place < last else last


@kernel
def open_uniform(word: np.uint64) -> float:
    """The top 52 bits as a number in (0, 1]."""
    return 2 - _U((word >> _U(12)) | _ONE).view(np.float64)


@kernel
def near_normal(word: np.uint64) -> float:
    """A number with the first five moments of a standard normal, which is all that a step needs.

    It is a cubic in the sum of four uniform numbers (Fleishman 1978), and lies within ±4.1.
    """
    pairs = (word & _ALTERNATE) + ((word >> _U(16)) & _ALTERNATE)
    total = (pairs & _U(2**32 - 1)) + (pairs >> _U(32))
    s = (_U(total | _TWO_TO_52).view(np.float64) - (2.0**52 + 2 * 65535)) * (math.sqrt(3) / 65536)
    return s * (_LINEAR + _CUBIC * s * s)


@kernel
def squared_normal(spread: float, normal: float) -> float:
    """A number that is never negative, with the mean 1 and a variance `spread` of at most 2.

    This and `exponential_or_zero` are the quadratic-exponential scheme of Andersen (2008).
    """
    centre = math.sqrt(max(1 - spread / 2, 0.0))
    return centre + normal * (2 * math.sqrt(centre * (1 - centre)) + (1 - centre) * normal)


@kernel
def exponential_or_zero(spread: float, uniform: float) -> float:
    """The same for a variance of at least 1."""
    scale = (spread + 1) / 2
    return -scale * log(uniform * scale) if uniform * scale < 1 else 0.0
