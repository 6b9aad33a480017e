"""Checks that the Gamma model suits a sample. Each returns its warnings."""

import math

import numpy as np
from scipy.special import gammaincc, kl_div, ndtri

from mmstream._types import Floats
from mmstream.estimators.independent.truncated_poisson import mean_excess
from mmstream.posterior.densities import Law, bayes_law
from mmstream.posterior.distributions import Distribution, LogMissingMass
from mmstream.posterior.likelihoods import maxima
from mmstream.posterior.sample import Sample
from mmstream.posterior.special import capped_exp, softplus
from mmstream.results import Estimate

USE_ESTIMATE = "Report the model-free estimate() instead."

# With fewer states the test often passes masses that are far from the model.
_MIN_TESTED_STATES = 20
_MAX_TESTED_STATES = 2000
_MISFIT_LIMIT = 2.5
_REPEAT_SIGMAS = 3.3
_REFERENCE_SIGMAS = 2.6
_LEAST_CHANCE = 0.9


def check_model(sample: Sample) -> list[str]:
    """Warn if the masses or the repeats are not as the best-fitting Gamma model has them."""
    if sample.states < _MIN_TESTED_STATES:
        return [
            f"Too few distinct states were seen ({sample.states}; it takes {_MIN_TESTED_STATES}) to tell "
            "whether their masses follow the Gamma model. Draw more, or report the model-free estimate()."
        ]
    log_alpha = maxima(sample, "L11")[0]
    log_rate = float(np.logaddexp(log_alpha + sample.log_seen_measure, math.log(sample.draws)))
    statistic = _anderson_darling(sample, log_alpha, log_rate)
    if statistic > _MISFIT_LIMIT:
        return [
            f"The seen masses do not follow the Gamma model (Anderson-Darling statistic {statistic:.3g}, "
            f"limit {_MISFIT_LIMIT}), so this distribution can be far off, however narrow. {USE_ESTIMATE}"
        ]
    # The seen masses can look right while the rest of D is empty; only the repeats show that.
    log_lambda = log_rate - float(softplus(log_alpha - math.log(sample.draws))) - sample.log_seen_mass
    expected = float(mean_excess(np.exp(sample.log_masses + log_lambda)).sum())
    repeats = sample.draws - sample.states
    if 2 * kl_div(repeats, expected) > _REPEAT_SIGMAS**2:
        return [
            f"{repeats:,} draws were repeats where the Gamma model expects {expected:.4g}, so the unseen "
            f"states are not as it assumes, or the base measure is wrong. {USE_ESTIMATE}"
        ]
    return []


def _anderson_darling(sample: Sample, log_alpha: float, log_rate: float) -> float:
    """Return the Anderson-Darling statistic of the seen masses, given log α and log (b + λ)V."""
    stride = -(-sample.states // _MAX_TESTED_STATES)
    tails = _seen_survival(
        capped_exp(log_alpha + sample.log_x[::stride]),
        np.exp(sample.log_masses[::stride] - sample.log_seen_mass + log_rate),
        float(softplus(math.log(sample.draws) - log_alpha)),
    )
    tails = np.clip(np.sort(tails), 1e-15, 1 - 1e-15)
    ranks = 2 * np.arange(len(tails)) + 1
    return float(-len(tails) - np.mean(ranks * (np.log(tails) + np.log1p(-tails[::-1]))))


def _seen_survival(shapes: Floats, scaled: Floats, depth: float) -> Floats:
    """Return the chance that a seen state is heavier, given a = αx, t = (b + λ)p and L = log(1 + λ/b).

    (Q(a, t e^-L) - e^(-aL) Q(a, t)) / (1 - e^(-aL)), with Q the upper incomplete Gamma function.
    """
    # The formula is 0/0 at a = 0 and at aL = L = 0, and has reached its limits at these bounds.
    shapes = np.maximum(shapes, 1e-10)
    if depth * (1 + shapes.max()) < 1e-5:
        return gammaincc(1 + shapes, scaled)
    unseen = np.exp(-shapes * depth) * gammaincc(shapes, scaled)
    return (gammaincc(shapes, scaled * math.exp(-depth)) - unseen) / -np.expm1(-shapes * depth)


def check_fixed_alpha(sample: Sample, law: Law) -> list[str]:
    """Warn if the model itself gives the 95% interval of a law with a fixed α a poor chance of being right."""
    bayes = LogMissingMass(bayes_law(sample, maxima(sample, "L5")), 0.0)
    below, up_to = bayes.cdf(LogMissingMass(law, 0.0).interval(0.95))
    if up_to - below >= _LEAST_CHANCE:
        return []
    return [
        f"This method takes α as known, so its 95% interval has only a {up_to - below:.0%} chance of holding log Z, "
        "even if the Gamma model is right: it is misplaced or too narrow. Use method='bayes'."
    ]


def check_reference(log_z: Distribution, reference: Estimate | None) -> list[str]:
    """Warn if the median lies outside the model-free interval, widened to about 99%."""
    if reference is None:
        return []
    low, high = reference.interval
    if reference.log_z == math.inf:
        # With no repeats the lower end is all that the model-free estimate knows, and it holds.
        high = math.inf
    elif reference.reliable:
        stretch = _REFERENCE_SIGMAS / ndtri((1 + reference.level) / 2)
        low, high = (reference.log_z + stretch * (end - reference.log_z) for end in (low, high))
    else:
        return []
    median = float(log_z.ppf(0.5))
    rounding = 1e-9 + 4 * math.ulp(low)
    if not (median < low - rounding or median > high + rounding):
        return []
    return [
        f"The Gamma model puts log Z at {median:.10g}, which disagrees with the model-free "
        f"{reference.level:.0%} interval ({reference.interval[0]:.10g}, {reference.interval[1]:.10g}); "
        f"the model does not suit these masses. {USE_ESTIMATE}"
    ]
