"""Does a parabola fit better than a line? Two evidences from ordinary emcee runs, beside their closed forms."""

import emcee
import numpy as np
from scipy import stats

import mmstream_emcee

WALKERS, STEPS, NOISE, PRIOR = 32, 3000, 0.3, 2.0

random = np.random.RandomState(1)
x = np.linspace(-1, 1, 30)
y = 0.5 + x + 0.6 * x**2 + NOISE * random.randn(len(x))


def log_normal(residuals: np.ndarray, sigma: float) -> np.ndarray:
    return -((residuals / sigma) ** 2 + np.log(2 * np.pi * sigma**2)).sum(axis=-1) / 2


def log_prob(coefficients: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Likelihood times prior, each with its normalising constant: the evidence needs both."""
    return log_normal(y - coefficients @ design.T, NOISE) + log_normal(coefficients, PRIOR)


for name, ndim in (("line", 2), ("parabola", 3)):
    design = np.vander(x, ndim)
    sampler = emcee.EnsembleSampler(WALKERS, ndim, log_prob, args=[design], vectorize=True)
    monitor = mmstream_emcee.attach(sampler, continuous=True, extra_calls=0.02)
    sampler.run_mcmc(emcee.State(1e-3 * random.randn(WALKERS, ndim), random_state=random.get_state()), STEPS)

    covariance = NOISE**2 * np.eye(len(x)) + PRIOR**2 * design @ design.T
    print(f"{name}\n{monitor.estimate()}\nexact         {stats.multivariate_normal(cov=covariance).logpdf(y):.4f}\n")
