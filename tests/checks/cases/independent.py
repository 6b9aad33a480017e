"""Independent draws of discrete states, and what is mistaken for them."""

import math

import numpy as np

from benchmarks.discrete_targets import zipf
from benchmarks.ladder import Ladder
from benchmarks.scoring import accumulate
from checks.table import case
from mmstream import MassAccumulator

TARGET = zipf(20_000, 0.8)


def fed(states, **options):
    return accumulate(states, TARGET.log_p[states], **options)


def sticky(rng, faulty):
    """Each state is held for a random time, as rejected moves hold it."""
    return TARGET.sample(4000, rng).repeat(rng.geometric(0.4, 4000) if faulty else 1)


def counted(states):
    distinct, counts = np.unique(states, return_counts=True)
    accumulator = MassAccumulator()
    accumulator.update_many(distinct, TARGET.log_p[distinct], counts=counts)
    return accumulator


@case("no-draws")
def nothing(faulty, rng):
    return fed(TARGET.sample(0 if faulty else 2000, rng)).estimate()


@case("all-skipped")
def impossible_states(faulty, rng):
    accumulator = fed(TARGET.sample(0 if faulty else 2000, rng))
    accumulator.update(-1, -math.inf)
    return accumulator.estimate()


@case("all-discarded")
def nothing_since_a_discard(faulty, rng):
    accumulator = fed(TARGET.sample(2000, rng))
    accumulator.discard()
    states = TARGET.sample(0 if faulty else 2000, rng)
    accumulator.update_many(states, TARGET.log_p[states])
    return accumulator.estimate()


@case("caveat")
def a_doubt_of_the_user(faulty, rng):
    accumulator = fed(TARGET.sample(2000, rng))
    accumulator.caveats = ["The {sampler} is new."] if faulty else []
    return accumulator.estimate()


@case("no-repeats")
def a_vast_space(faulty, rng):
    return accumulate(rng.integers(10**15 if faulty else 10**4, size=2000), np.zeros(2000)).estimate()


@case("few-repeats")
def a_large_space(faulty, rng):
    return accumulate(rng.integers(250_000 if faulty else 10**4, size=2000), np.zeros(2000)).estimate()


@case("maybe-continuous")
def real_numbers_as_states(faulty, rng):
    points = rng.uniform(0, 1000, 2000)
    return accumulate(points if faulty else np.floor(points), np.zeros(2000)).estimate()


@case("one-state")
def a_stuck_sampler(faulty, rng):
    return accumulate(rng.integers(1 if faulty else 100, size=1000), np.zeros(1000)).estimate()


@case("undecided")
def few_draws_of_an_undeclared_kind(faulty, rng):
    return accumulate(rng.integers(100, size=150), np.zeros(150), draws="auto" if faulty else "independent").estimate()


@case("correlated")
def ipw_on_a_chain(faulty, rng):
    return fed(sticky(rng, faulty)).estimate("ipw")


@case("declared-markov")
def ipw_on_a_declared_chain(faulty, rng):
    return fed(TARGET.sample(2000, rng), draws="markov" if faulty else "independent").estimate("ipw")


@case("shuffled")
def a_shuffled_chain(faulty, rng):
    states = rng.integers(200_000, size=4000).repeat(rng.geometric(0.4, 4000) if faulty else 1)
    return accumulate(rng.permutation(states), np.zeros(len(states))).estimate()


@case("overdispersed")
def a_chain_as_counts(faulty, rng):
    return counted(sticky(rng, faulty)).estimate()


@case("unordered")
def recapture_on_counts(faulty, rng):
    return (counted if faulty else fed)(TARGET.sample(4000, rng)).estimate("recapture")


@case("wrong-temperature")
def draws_that_are_too_cold(faulty, rng):
    return fed(TARGET.tempered(1.3 if faulty else 1).sample(4000, rng)).estimate()


@case("replayed")
def a_resume_from_the_first_seed(faulty, rng):
    first, second = TARGET.sample((2, 2000), rng)
    fed(first).save("run.mms")
    accumulator, states = MassAccumulator.load("run.mms"), first if faulty else second
    accumulator.update_many(states, TARGET.log_p[states])
    return accumulator.estimate()


@case("runs-never-meet")
def runs_that_name_their_states_differently(faulty, rng):
    first, second = TARGET.sample((2, 2000), rng)
    return fed(first).merge(accumulate(second + faulty * 10**6, TARGET.log_p[second])).estimate()


@case("few-draws")
def a_mean_of_a_few_draws(faulty, rng):
    return fed(TARGET.sample(20 if faulty else 2000, rng), keep_states=True, draws="independent").mean(math.sin)


@case("anchors-disagree")
def a_wrong_total(faulty, rng):
    ladder = Ladder()
    accumulator = ladder.accumulate(ladder.target.sample(3000, rng))
    return accumulator.anchored(0, log_total=ladder.log_totals[0] + faulty * math.log(2))


@case("heavy-component")
def a_harmonic_mean_from_the_cold_end(faulty, rng):
    ladder = Ladder((0, 0, 0, 0, 1)) if faulty else Ladder()
    return ladder.accumulate(ladder.target.sample(3000, rng)).anchored(0, log_total=ladder.log_totals[0], gamma=1)
