"""Chains of discrete states. Exact draws that are declared to be chains stand in for ones that mix at once."""

import numpy as np

from benchmarks.discrete_targets import zipf
from benchmarks.scoring import accumulate
from checks.table import case
from mmstream import MassAccumulator

TARGET = zipf(20_000, 0.8)


def fed(states):
    return accumulate(states, TARGET.log_p[states], draws="markov")


def flat(states):
    return accumulate(states, np.zeros(states.shape), draws="markov")


@case("too-short")
def a_few_steps(faulty, rng):
    return fed(TARGET.sample((20 if faulty else 1000, 8), rng)).estimate()


@case("short-chains")
def brief_chains_in_turn(faulty, rng):
    states, accumulator = TARGET.sample(8000, rng), MassAccumulator(draws="markov")
    accumulator.update_many(states, TARGET.log_p[states], chain=np.arange(8000) // (2 if faulty else 2000))
    return accumulator.estimate()


@case("drift")
def chains_that_stay_hot_for_nearly_half_the_run(faulty, rng):
    early = TARGET.tempered(0.5 if faulty else 1).sample((450, 8), rng)
    return fed(np.concatenate([early, TARGET.sample((550, 8), rng)])).estimate()


@case("no-plateau")
def a_walk_that_never_forgets(faulty, rng):
    """The chain draws from a window that creeps along, so it lands among its older states less and less."""
    return flat(faulty * np.arange(32_000) // 4 + rng.integers(3000, size=32_000)).estimate()


@case("no-recaptures")
def a_chain_that_never_comes_back(faulty, rng):
    return flat(rng.integers(10**15 if faulty else 3000, size=4000).repeat(2)).estimate()


@case("never-meet")
def chains_in_two_like_modes(faulty, rng):
    mode = np.arange(8) % 2 if faulty else rng.integers(2, size=(2000, 8))
    return flat(rng.integers(3000, size=(2000, 8)) + 3000 * mode).estimate()


@case("chains-disagree")
def some_chains_are_colder(faulty, rng):
    colder = TARGET.tempered(1.3 if faulty else 1)
    return fed(np.hstack([TARGET.sample((2000, 4), rng), colder.sample((2000, 4), rng)])).estimate()


@case("runs-disagree")
def runs_over_unequal_regions(faulty, rng):
    first, second = (flat(rng.integers(size, size=(1000, 8))) for size in (5000, 3500 if faulty else 5000))
    return first.merge(second).estimate()


@case("wrong-temperature")
def chains_that_are_too_hot(faulty, rng):
    return fed(TARGET.tempered(0.7 if faulty else 1).sample((2000, 8), rng)).estimate()


@case("uneven-visits")
def equal_states_with_unequal_visits(faulty, rng):
    chances = 0.7 ** np.arange(12) if faulty else np.ones(12)
    return flat(rng.choice(12, (2000, 8), p=chances / chances.sum())).estimate()


@case("below-seen")
def a_heavy_state_found_at_the_end(faulty, rng):
    accumulator = flat(rng.integers(1000, size=8000))
    accumulator.update(-1, 10.0 if faulty else 0.0)
    return accumulator.estimate()
