"""dimod's sample sets."""

import numpy as np
import pytest

from checks.table import case


def problem(field=0.3):
    dimod = pytest.importorskip("dimod")
    return dimod.BQM(dict.fromkeys(range(10), field), {(i, i + 1): -0.4 for i in range(9)}, 0, "SPIN")


def boltzmann(rng, bqm, size=2000, beta=1.0):
    """Return exact independent reads."""
    every = pytest.importorskip("dimod").ExactSolver().sample(bqm).record
    chances = np.exp(-beta * every.energy)
    return every.sample[rng.choice(len(every), size, p=chances / chances.sum())]


def estimate(reads, problem, beta=1.0, **options):
    dimod = pytest.importorskip("dimod")
    import mmstream_dimod

    if isinstance(reads, np.ndarray):
        reads = dimod.SampleSet.from_samples_bqm((reads, list(problem.variables)), problem)
    return mmstream_dimod.from_sampleset(reads, beta=beta, **options).estimate()


@case("annealed")
def an_anneal_to_another_temperature(faulty, rng):
    sampler, bqm = pytest.importorskip("dwave.samplers").SimulatedAnnealingSampler(), problem()
    options = {"num_reads": 1000, "num_sweeps": 50, "proposal_acceptance_criteria": "Gibbs"}
    return estimate(sampler.sample(bqm, beta_range=(1, 5 if faulty else 1), seed=int(rng.integers(99)), **options), bqm)


@case("optimiser")
def steepest_descent(faulty, rng):
    solver, bqm = pytest.importorskip("dwave.samplers").SteepestDescentSolver(), problem()
    return estimate(solver.sample(bqm, num_reads=100, seed=1) if faulty else boltzmann(rng, bqm), bqm)


@case("flip-temperature")
def reads_that_are_too_cold(faulty, rng):
    bqm = problem()
    return estimate(boltzmann(rng, bqm, beta=1.3 if faulty else 1), bqm, bqm=bqm)


@case("reads-correlated")
def the_steps_of_a_chain(faulty, rng):
    bqm = problem()
    return estimate(boltzmann(rng, bqm).repeat(3 if faulty else 1, axis=0), bqm)


@case("only-minima")
def ground_states_without_the_problem(faulty, rng):
    bqm = problem(field=0)
    return estimate(boltzmann(rng, bqm, 200, beta=20), bqm, beta=20, bqm=None if faulty else bqm)


@case("below-neighbours")
def reads_that_avoid_half_of_the_states(faulty, rng):
    """The last variable is free, so no flip of it is an excitation, and yet it never flips."""
    bqm = problem()
    bqm.add_variable(10, 0.0)
    reads = boltzmann(rng, bqm, 4000)
    return estimate(reads[reads[:, 10] == 1] if faulty else reads, bqm, bqm=bqm)
