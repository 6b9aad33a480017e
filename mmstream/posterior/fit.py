"""From a sample to the distribution of log Z: choose the method, handle the singular cases, check the fit."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mmstream.errors import InputError
from mmstream.posterior import checks
from mmstream.posterior.densities import Law, bayes_law, beta_prime_law, gamma_law, profile_law
from mmstream.posterior.distributions import LogTotalMass
from mmstream.posterior.likelihoods import maxima
from mmstream.posterior.moments import match_moments
from mmstream.posterior.result import Posterior
from mmstream.posterior.sample import Sample, summarise
from mmstream.results import Estimate

METHODS = ("mixed", "mixed-profile", "bayes", "profile", "mle", "moments-a", "moments-b", "moments-c")


class _Fit(NamedTuple):
    law: Law
    log_alpha: float
    warnings: list[str]


def fit_posterior(
    log_masses: ArrayLike,
    counts: ArrayLike,
    *,
    method: str,
    log_x: ArrayLike | None = None,
    log_domain_size: float | None = None,
    reference: Estimate | None = None,
    warnings: Iterable[str] = (),
) -> Posterior:
    """Return the distribution of log Z under the Gamma model.

    p(i) ~ Gamma(αx(i), rate b),  c(i) ~ Poisson(λp(i))

    Parameters
    ----------
    log_masses, counts
        log p and the count of each distinct state seen.
    method
        How α, b and λ are eliminated: one of `METHODS`.
    log_x, log_domain_size
        The base measure: log x of each seen state, or log |D| for a uniform one.
        With neither, the limit X → 0 is taken.
    reference
        The model-free estimate from the same sample, to compare with.
    warnings
        Sentences to carry into the result, which they make unreliable.

    Raises
    ------
    InputError
        For unusable input, X > 1, or moment equations that have no solution.

    Examples
    --------
    >>> log_masses = np.log([5, 3, 2, 1, 1, 0.5, 0.25, 0.125])
    >>> counts = [6, 3, 2, 1, 2, 1, 1, 1]
    >>> posterior = fit_posterior(log_masses, counts, method="mixed", log_domain_size=np.log(40))
    >>> posterior.ppf([0.025, 0.5, 0.975]).round(3)
    array([2.641, 2.796, 3.076])
    """
    if method not in METHODS:
        raise InputError(f"There is no posterior method {method!r}. Choose one of {', '.join(METHODS)}.")
    sample = summarise(log_masses, counts, log_x, log_domain_size)
    if sample is None:
        no_draws = "There are no draws, so nothing is known about log Z. Add draws first."
        return Posterior(math.nan, math.nan, method, math.nan, (*warnings, no_draws))
    if sample.log_unseen_measure == -math.inf:
        # Every state has been seen, so Z = V whatever the model, and there is nothing to check.
        return Posterior(-math.inf, sample.log_seen_mass, method, math.nan, tuple(warnings))

    fit = _singular_fit(sample, method)
    if fit is None:
        fit = _Fit(*_regular_fit(sample, method), _check_sample(sample))
    fit.warnings.extend(checks.check_reference(LogTotalMass(fit.law, sample.log_seen_mass), reference))
    # Its advice is to use another method, which is no help where the model itself fails.
    if not fit.warnings and method not in ("bayes", "profile"):
        fit.warnings.extend(checks.check_fixed_alpha(sample, fit.law))
    with np.errstate(over="ignore"):
        alpha = float(np.exp(fit.log_alpha))
    return Posterior(fit.law, sample.log_seen_mass, method, alpha, (*warnings, *fit.warnings))


def _singular_fit(sample: Sample, method: str) -> _Fit | None:
    """Return the point mass for a sample that drives α to 0 or to infinity."""
    if sample.has_measure:
        if sample.divergence:
            return None
        cause = "Only one state was seen" if sample.states == 1 else "The seen masses are proportional to x"
        warning = (
            f"{cause}, so the Gamma model takes every unseen state to have the same ratio p/x and leaves no "
            f"uncertainty. That is wrong unless p is proportional to x everywhere. {checks.USE_ESTIMATE}"
        )
        return _Fit(sample.log_unseen_measure - sample.log_seen_measure, math.inf, [warning])
    if method in ("moments-b", "moments-c"):
        return None
    if sample.draws == sample.states:
        warning = (
            "No state was drawn twice and there is no base measure, so nothing bounds Z from above. "
            "Draw until states repeat."
        )
        return _Fit(math.inf, math.inf, [warning])
    if sample.states == 1 and method in ("mixed", "bayes"):
        warning = (
            "Only one state was seen, so the Gamma model takes it to hold all the mass and leaves no "
            f"uncertainty. {checks.USE_ESTIMATE}"
        )
        return _Fit(-math.inf, -math.inf, [warning])
    return None


def _regular_fit(sample: Sample, method: str) -> tuple[Law, float]:
    """Return the law and log α."""
    if method.startswith("moments"):
        log_alpha, log_b, log_lambda = match_moments(sample, method)
        return gamma_law(log_alpha + sample.log_unseen_measure, float(np.logaddexp(log_b, log_lambda))), log_alpha
    if method == "mle":
        log_alpha = maxima(sample, "L11")[0]
        # At the maximum (b + λ)V = αX + N.
        log_rate = float(np.logaddexp(log_alpha + sample.log_seen_measure, math.log(sample.draws)))
        return gamma_law(log_alpha + sample.log_unseen_measure, log_rate), log_alpha
    log_alphas = maxima(sample, "L5" if method in ("mixed", "bayes") else "L9")
    if method == "bayes":
        law = bayes_law(sample, log_alphas)
    elif method == "profile":
        law = profile_law(sample, log_alphas)
    else:
        law = beta_prime_law(sample, log_alphas[0])
    return law, log_alphas[0]


def _check_sample(sample: Sample) -> list[str]:
    warnings = checks.check_model(sample)
    if sample.draws == sample.states:
        warnings.append(
            "No state was drawn twice, so this distribution rests on the Gamma model alone and the draws "
            "cannot confirm it. Draw until states repeat."
        )
    return warnings
