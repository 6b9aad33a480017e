"""The manual's recipe for an annealer draws at the temperature that it is given."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

dimod = pytest.importorskip("dimod")
samplers = pytest.importorskip("dwave.samplers")

from mmstream_dimod import from_sampleset  # noqa: E402

ROOT = Path(__file__).parents[2]
RING = [(i, (i + 1) % 12) for i in range(12)]
TORUS = [(i, i - i % 4 + (i + 1) % 4) for i in range(12)] + [(i, (i + 4) % 12) for i in range(12)]


def ising(edges, coupling=-1.0, field=0.0):
    return dimod.BQM(dict.fromkeys(range(12), field), dict.fromkeys(edges, coupling), 0, "SPIN")


PROBLEMS = {
    "ring": (ising(RING), 1.0),
    "binary ring": (ising(RING).change_vartype("BINARY", inplace=False), 1.0),
    "frustrated ring": (ising([*RING[:10], (10, 0)], coupling=1.0), 1.0),
    "ring in a field": (ising(RING, field=0.2), 0.7),
    "star": (ising([(0, i) for i in range(1, 12)]), 0.5),
    "torus": (ising(TORUS), 0.3),
    "spin glass": (dimod.generators.ran_r(1, 12, seed=1), 0.5),
}


@pytest.fixture(scope="module")
def recipe():
    page = (ROOT / "docs" / "integrations.md").read_text(encoding="utf-8")
    names = {"SimulatedAnnealingSampler": samplers.SimulatedAnnealingSampler}
    exec(re.search(r"^def boltzmann_reads.*?\n\n", page, re.DOTALL | re.MULTILINE)[0], names)
    return names["boltzmann_reads"]


def judged(reads, bqm, beta):
    """Return the estimate, its error in standard errors, and the p-value of the reads' mean energy."""
    energies = dimod.ExactSolver().sample(bqm).record.energy
    log_z = special.logsumexp(-beta * energies)
    chances = np.exp(-beta * energies - log_z)
    mean = chances @ energies
    spread = np.sqrt(chances @ (energies - mean) ** 2 / len(reads))
    estimate = from_sampleset(reads, beta=beta, bqm=bqm).estimate()
    p_value = 2 * stats.norm.sf(abs(reads.record.energy.mean() - mean) / spread)
    return estimate, abs(estimate.log_z - log_z) / estimate.stderr, p_value


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_recipe_gives_the_exact_value(name, recipe):
    bqm, beta = PROBLEMS[name]
    estimates, errors, p_values = zip(*(judged(recipe(bqm, beta, seed), bqm, beta) for seed in range(3)), strict=True)
    assert max(errors) < 4.5
    assert min(p_values) > 1e-5
    assert max(estimate.stderr for estimate in estimates) < 0.1
    assert sum(estimate.reliable for estimate in estimates) >= 2


def test_the_default_updates_fail_on_a_ring_and_are_flagged():
    bqm, beta = PROBLEMS["ring"]
    reads = samplers.SimulatedAnnealingSampler().sample(bqm, beta_range=(beta, beta), num_reads=1000, seed=0)
    estimate, error, p_value = judged(reads, bqm, beta)
    assert error > 4.5
    assert p_value < 1e-5
    assert not estimate.reliable
