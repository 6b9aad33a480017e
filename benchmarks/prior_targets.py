"""Priors as scripts write them. Each is (a function of one point, a point of the posterior, its log integral)."""

import math

import numpy as np
from scipy import special, stats

INF = math.inf
LOG_2PI = math.log(2 * math.pi)


def box(*limits):
    def log_prior(x):
        return 0.0 if all(low < value < high for value, (low, high) in zip(x, limits, strict=True)) else -INF

    return log_prior


def only(condition, shape=lambda x: 0.0):
    return lambda x: shape(x) if condition(x) else -INF


def _ordered(x):
    return x[0] > 0 and x[-1] < 1 and (np.diff(x) > 0).all()


def _dirichlet(x):
    return 2 * math.log(x[0]) - 0.5 * math.log(x[1]) + math.log(1 - x[0] - x[1])


PRODUCTS = {
    "box": (box((-5, 0.5), (0, 10), (-10, 1)), [-1, 4.3, -0.6], math.log(5.5 * 10 * 11)),
    "box, scales 1e24 apart": (box((0, 3e-12), (-2e12, 5e12), (1, 2)), [1e-12, 3.0, 1.5], math.log(21)),
    "box, narrow and far": (box((2455000.1, 2455000.2), (1e30, 1e33)), [2455000.17, 2e30], math.log(0.999e32)),
    "box, 100-d": (only(lambda x: (abs(x) < 3).all()), np.linspace(-1, 1, 100), 100 * math.log(6)),
    "box, -1e30 outside": (lambda x: 0.0 if 0 < x[0] < 3 and 1 < x[1] < 5 else -1e30, [1, 2], math.log(12)),
    "box, -999 outside": (lambda x: 0.0 if 0 < x[0] < 3 else -999.0, [1], math.log(3)),
    "two intervals": (only(lambda x: 1 < abs(x[0]) < 3), [2.2], math.log(4)),
    "a gap": (only(lambda x: 0 < x[0] < 10 and not 4 < x[0] < 5), [0.5], math.log(9)),
    "steps": (only(lambda x: 0 < x[0] < 10, lambda x: 2.0 * (x[0] > 7)), [0.5], math.log(7 + 3 * math.e**2)),
    "1/x": (only(lambda x: 1e-6 < x[0] < 1e6, lambda x: -np.log(x[0])), [0.3], math.log(12 * math.log(10))),
    "1/x, tiny": (only(lambda x: 1e-50 < x[0] < 1e-40, lambda x: -np.log(x[0])), [3e-45], math.log(10 * math.log(10))),
    "normal": (lambda x: -0.5 * ((x[0] - 3) / 7) ** 2, [1.0], LOG_2PI / 2 + math.log(7)),
    "normal, 40 σ away": (lambda x: -0.5 * ((x[0] - 1e6) / 1e-2) ** 2, [1e6 - 0.4], LOG_2PI / 2 + math.log(1e-2)),
    "normal, in a vast box": (only(lambda x: abs(x[0]) < 1e12, lambda x: -(x[0] ** 2) / 2), [0.1], LOG_2PI / 2),
    "normal, 30-d": (lambda x: -x @ x / 200, np.linspace(-1, 2, 30), 15 * math.log(200 * math.pi)),
    "log of a density": (lambda x: np.log(stats.norm.pdf(x[0], 2, 0.1) * stats.expon.pdf(x[1])), [2.1, 0.3], 0.0),
    "two normals": (
        lambda x: np.logaddexp(-(x[0] ** 2) / 2, -((x[0] - 300) ** 2) / 2),
        [0.3],
        math.log(2) + LOG_2PI / 2,
    ),
    "spike and slab": (
        lambda x: np.logaddexp(-((x[0] * 1e4) ** 2) / 2 + math.log(1e4), -(x[0] ** 2) / 2),
        [1.3],
        math.log(2) + LOG_2PI / 2,
    ),
    "half-Cauchy": (only(lambda x: x[0] > 0, lambda x: -np.log1p((x[0] / 5) ** 2)), [2.0], math.log(2.5 * math.pi)),
    "slope, (1 + m²)^-1.5": (lambda x: -1.5 * np.log(1 + x[0] ** 2), [2.0], math.log(2)),
    "x^-1.01": (only(lambda x: x[0] > 1, lambda x: -1.01 * math.log(x[0])), [2.0], math.log(100)),
    "Gamma(0.001, 0.001)": (
        lambda x: -0.999 * math.log(x[0]) - 1e-3 * x[0],
        [2.0],
        special.gammaln(1e-3) + 1e-3 * math.log(1e3),
    ),
    "Beta(½, ½)": (lambda x: -0.5 * np.log(x[0] * (1 - x[0])), [0.2], math.log(math.pi)),
    "sine": (only(lambda x: 0 <= x[0] <= math.pi, lambda x: np.log(np.sin(x[0]))), [1.0], math.log(2)),
    "log-normal": (lambda x: stats.lognorm.logpdf(x[0], 3, scale=1e-8), [1e-7], 0.0),
    "single precision": (lambda x: -(x.astype(np.float32) ** 2).sum() / 2, [0.3, 1.0], LOG_2PI),
}

TIED = {
    "a < b": (only(lambda x: 0 < x[0] < x[1] < 10 and 0 < x[2] < 2), [3, 5, 1], math.log(100)),
    "a < b, from a corner": (only(_ordered), [1e-4, 2e-4], -math.log(2)),
    "a < b, both 1/x": (
        only(lambda x: 1e-6 < x[0] < x[1] < 1e6, lambda x: -np.log(x).sum()),
        [2, 3],
        2 * math.log(12 * math.log(10)) - math.log(2),
    ),
    "a < b, both Cauchy": (
        only(lambda x: x[0] < x[1], lambda x: -np.log1p(x**2).sum()),
        [2, 3],
        math.log(math.pi**2 / 2),
    ),
    "6 in order": (only(_ordered), np.linspace(0.4, 0.6, 6), -math.log(720)),
    "disc": (only(lambda x: x[0] ** 2 + x[1] ** 2 < 1 and 0 < x[2] < 1e12), [0.01, 0.02, 5], math.log(math.pi * 1e12)),
    "ring": (only(lambda x: 1 < x[0] ** 2 + x[1] ** 2 < 4), [1.5, 0.1], math.log(3 * math.pi)),
    "a cut corner": (only(lambda x: x.min() > 0 and x.max() < 1 and x.sum() < 1.8), [0.2, 0.3], math.log(0.98)),
    "triangle, scales 1e12 apart": (
        only(lambda x: x.min() > 0 and 1e6 * x[0] + x[1] / 1e6 < 1),
        [1e-7, 3],
        -math.log(2),
    ),
    "Dirichlet": (_dirichlet, [0.3, 0.3], special.gammaln([3, 0.5, 2]).sum() - special.gammaln(5.5)),
    "correlated normal": (lambda x: -(x[0] ** 2) / 2e4 - (x[1] - x[0]) ** 2 / 2e-2, [1, 1.1], LOG_2PI + math.log(10)),
    "normal and Gamma, conjugate": (
        lambda x: 3 * math.log(x[2]) - 2 * x[2] - x[2] * (x[0] ** 2 + x[1] ** 2) / 2,
        [0.3, 0.2, 1.0],
        LOG_2PI + math.log(2 / 8),
    ),
    "hierarchical, 8 groups": (
        lambda x: -(x[0] ** 2) / 50 - x[1] ** 2 / 2 - ((x[2:] - x[0]) ** 2).sum() / 2 / math.exp(2 * x[1]) - 8 * x[1],
        np.linspace(0.1, 1, 10),
        5 * LOG_2PI + math.log(5),
    ),
}

IMPROPER = {
    "no limit": (only(lambda x: 0 < x[0] < 1), [0.5, 2.0], "parameter 1 towards -inf and inf"),
    "one limit": (only(lambda x: x[0] > 0 and 0 < x[1] < 1), [3e15, 0.5], "parameter 0 towards inf"),
    "1/x down to 0": (only(lambda x: 0 < x[0] < 10, lambda x: -np.log(x[0])), [0.5], "parameter 0 towards 0"),
    "1/x² that overflows": (
        only(lambda x: 0 < x[0] < 1, lambda x: np.log(1 / x[0] ** 2)),
        [0.5],
        "parameter 0 towards 0",
    ),
    "1/x with no end": (only(lambda x: x[0] > 1, lambda x: -math.log(x[0])), [1.5], "parameter 0 towards inf"),
    "1/(x log x)": (
        only(lambda x: x[0] > 2, lambda x: -math.log(x[0] * math.log(x[0]))),
        [3],
        "parameter 0 towards inf",
    ),
    "Haldane": (lambda x: -math.log(x[0] * (1 - x[0])), [0.5], "parameter 0 towards 0 and 1"),
    "normal on a floor": (lambda x: np.logaddexp(-(x[0] ** 2) / 2, -30), [0.5], "parameter 0 towards -inf and inf"),
    "0 < a < b": (only(lambda x: 0 < x[0] < x[1]), [1, 2], "parameter 1 towards inf"),
    "only a - b": (lambda x: -((x[0] - x[2]) ** 2 + x[1] ** 2) / 2, [1, 2, 1.5], "parameters 0, 2 as"),
    "a strip": (only(lambda x: abs(x[0] + 3 * x[1]) < 1), [0.1, 0.1], "parameters 0, 1 as"),
    "1/b² for 0 < a < b": (
        only(lambda x: 0 < x[0] < x[1], lambda x: -2 * math.log(x[1])),
        [1, 2],
        "parameters 0, 1 as",
    ),
    "a flat mean of 4 groups": (lambda x: -((x[1:] - x[0]) ** 2).sum() / 2, np.arange(5.0) / 4, "parameters 0, 1, 2"),
    "1/τ for the spread of 3 groups": (
        only(lambda x: 0 < x[0] < 10, lambda x: -4 * math.log(x[0]) - (x[1:] ** 2).sum() / 2 / x[0] ** 2),
        [1, 0.3, -1, 0.5],
        "parameters 0",
    ),
}
