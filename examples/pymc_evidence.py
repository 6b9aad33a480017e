"""The evidence of a PyMC model with a discrete and a continuous variable, beside the exact value."""

import numpy as np
import pymc as pm
from scipy import special, stats

import mmstream_pymc

counts = np.array([4, 2, 5, 3, 6, 4, 9, 7, 5, 8, 10, 7])
days = np.arange(len(counts))

# A rate that doubles on an unknown day.
with pm.Model() as model:
    day = pm.DiscreteUniform("day", 0, len(counts) - 1)
    rate = pm.Gamma("rate", alpha=2, beta=0.5)
    pm.Poisson("counts", rate * (1 + (day <= days)), observed=counts)

if __name__ == "__main__":
    with model, mmstream_pymc.Callback(model) as callback:
        step = [pm.Metropolis([day]), pm.Slice([rate])]
        pm.sample(3000, tune=300, chains=2, cores=1, step=step, callback=callback, random_seed=1, progressbar=False)
    print(callback.estimate())

    # Given the day, the total count is negative binomial and its split over the days multinomial.
    exposures = 1 + (days[:, None] <= days)
    totals = exposures.sum(axis=1)
    given_day = stats.nbinom.logpmf(counts.sum(), 2, 0.5 / (0.5 + totals))
    given_day += stats.multinomial.logpmf(counts, counts.sum(), exposures / totals[:, None])
    print(f"exact         {special.logsumexp(given_day) - np.log(len(counts)):.4f}")
