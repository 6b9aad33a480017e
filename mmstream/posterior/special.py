"""What remains of log Γ and ψ once Stirling's leading terms are taken out.

The leading terms cancel in every likelihood, and left in they would swamp the rest. Arguments are logarithms,
because a shape αx can be e^-7000 and α itself e^7000.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import digamma, gammaln

from mmstream._types import Floats

_LOG_ASYMPTOTIC = math.log(30.0)


def softplus(value: ArrayLike) -> Floats:
    """Return log(1 + e^value)."""
    return np.logaddexp(0.0, value)


def log_softplus(value: ArrayLike) -> Floats:
    """Return log log(1 + e^value), also where e^value underflows."""
    value = np.asarray(value, dtype=np.float64)
    return np.where(value < -40, value, np.log(softplus(np.maximum(value, -40))))


def capped_exp(value: ArrayLike) -> Floats:
    """Return e^value, stopping short of overflow: for terms that only have to be overwhelming there."""
    return np.exp(np.minimum(value, 600.0))


def log_exp_remainder(value: Floats) -> Floats:
    """Return log(e^value - 1 - value)."""
    tiny = np.clip(value, -1e-2, 1e-2)
    series = tiny**2 / 2 * (1 + tiny / 3 * (1 + tiny / 4 * (1 + tiny / 5 * (1 + tiny / 6 * (1 + tiny / 7)))))
    moderate = np.minimum(value, 50.0)
    with np.errstate(divide="ignore"):
        return np.where(value > 50, value, np.log(np.where(value == tiny, series, np.expm1(moderate) - moderate)))


def gamma_remainder(log_shape: ArrayLike) -> Floats:
    """Return log Γ(1 + a) - a log a + a, which is 0 at a = 0 and ½ log 2πa for large a."""
    log_shape = np.asarray(log_shape, dtype=np.float64)
    log_small = np.clip(log_shape, -700.0, _LOG_ASYMPTOTIC)
    small = np.exp(log_small)
    inverse = np.exp(-np.maximum(log_shape, _LOG_ASYMPTOTIC))
    square = inverse * inverse
    series = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))
    return np.where(
        log_shape < _LOG_ASYMPTOTIC,
        gammaln(1 + small) + small * (1 - log_small),
        (math.log(2 * math.pi) + log_shape) / 2 + series,
    )


def digamma_remainder(log_shape: ArrayLike) -> Floats:
    """Return a (log a - ψ(a)), which falls from 1 at a = 0 to ½.

    It is one minus the derivative of `gamma_remainder` in log a.
    """
    log_shape = np.asarray(log_shape, dtype=np.float64)
    log_small = np.clip(log_shape, -700.0, _LOG_ASYMPTOTIC)
    small = np.exp(log_small)
    inverse = np.exp(-np.maximum(log_shape, _LOG_ASYMPTOTIC))
    square = inverse * inverse
    series = inverse * (1 / 12 - square * (1 / 120 - square * (1 / 252 - square / 240)))
    return np.where(log_shape < _LOG_ASYMPTOTIC, 1 + small * (log_small - digamma(1 + small)), 0.5 + series)
