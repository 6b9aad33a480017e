"""The evidence of a continuous target by dynesty, by emcee with mmstream, and by harmonic."""

import math
from dataclasses import dataclass, replace

import emcee
import numpy as np

import mmstream_emcee
from benchmarks.continuous_targets import Density
from benchmarks.peers_scoring import peer_estimate
from mmstream import Estimate

KEPT_STEPS, TRAINING_POINTS, EPOCHS, BATCH = 1000, 8192, 20, 256


@dataclass(frozen=True)
class Problem:
    """A density under a flat prior on a box, outside which its mass is negligible. The box is all a method is told."""

    density: Density
    low: np.ndarray
    high: np.ndarray
    one_mode: np.ndarray | None = None
    """The highest of several peaks, for an extra run that starts there."""

    @property
    def walkers(self) -> int:
        return max(16, 4 * len(self.low))

    def from_unit_cube(self, unit: np.ndarray) -> np.ndarray:
        return self.low + (self.high - self.low) * unit


def by_dynesty(problem: Problem, rng: np.random.Generator, live_points: int = 500, sample: str = "auto") -> Estimate:
    """Run the static sampler with its defaults, to its own stopping rule. ``draws`` counts the likelihood calls."""
    import dynesty

    sampler = dynesty.NestedSampler(
        problem.density.log_prob, problem.from_unit_cube, len(problem.low), nlive=live_points, rstate=rng, sample=sample
    )
    sampler.run_nested(print_progress=False)
    results, log_volume = sampler.results, np.log(problem.high - problem.low).sum()
    return replace(peer_estimate(float(results.logz[-1] + log_volume), float(results.logzerr[-1])), draws=sampler.ncall)


def new_sampler(problem: Problem) -> emcee.EnsembleSampler:
    def log_prob(x: np.ndarray) -> np.ndarray:
        return np.where(((problem.low < x) & (x < problem.high)).all(axis=1), problem.density.log_prob(x), -np.inf)

    return emcee.EnsembleSampler(problem.walkers, len(problem.low), log_prob, vectorize=True)


def by_mmstream(
    problem: Problem,
    sampler: emcee.EnsembleSampler,
    calls: int,
    rng: np.random.Generator,
    centre: np.ndarray | None = None,
) -> Estimate:
    """Run the sampler from prior draws, or from a ball round ``centre``; burn-in is paid for out of ``calls``."""
    monitor = mmstream_emcee.attach(sampler, continuous=True)
    unit = rng.random((problem.walkers, len(problem.low)))
    start = problem.from_unit_cube(unit) if centre is None else centre + problem.density.ball * (unit - 0.5)
    random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    sampler.run_mcmc(emcee.State(start, random_state=random_state), calls // problem.walkers - 1)
    return monitor.estimate()


def by_harmonic(points: np.ndarray, log_p: np.ndarray) -> Estimate:
    """Fit a spline flow to half of the walkers and average over the others; ``points`` is (step, walker, dimension).

    The first third of the steps is burn-in. Long chains are thinned: neighbouring steps add time and little else.
    """
    import harmonic

    kept = slice(len(points) // 3, None, max(1, 2 * len(points) // 3 // KEPT_STEPS))
    points, log_p = (np.ascontiguousarray(a[kept].swapaxes(0, 1)) for a in (points, log_p))
    chains = harmonic.Chains(points.shape[2])
    chains.add_chains_3d(points, log_p)
    training, inference = harmonic.utils.split_data(chains, training_proportion=0.5)
    model = harmonic.model.RQSplineModel(points.shape[2], n_layers=3, standardize=True, temperature=0.8)
    model.fit(training.samples[:: max(1, len(training.samples) // TRAINING_POINTS)], epochs=EPOCHS, batch_size=BATCH)
    evidence = harmonic.Evidence(inference.nchains, model)
    evidence.add_chains(inference)
    stderr = math.exp(evidence.ln_evidence_inv_var / 2 - evidence.ln_evidence_inv)
    estimate = peer_estimate(-float(evidence.ln_evidence_inv), stderr, inference.nchains - 1)
    return replace(estimate, method="harmonic", reliable=estimate.reliable and evidence.check_basic_diagnostic())
