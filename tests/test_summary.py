"""What an accumulator knows of its draws survives every conversion, and a whole domain is exact at any size."""

import copy
import math
import pickle

import numpy as np
import pytest

from benchmarks.scoring import accumulate
from mmstream import MassAccumulator, Monitor, state_shard


def flat(states, **options):
    return accumulate(states, np.zeros(len(states)), **options)


def lazy_chain(stay, seed=0, **options):
    """A chain on 200,000 equal states that stays put with this chance."""
    rng = np.random.default_rng(seed)
    return flat(rng.integers(200_000, size=8000).repeat(rng.geometric(1 - stay, 8000)), **options)


def saved(accumulator):
    accumulator.save("run.mms")
    return MassAccumulator.load("run.mms")


def resumed(accumulator):
    accumulator.save("run.mms")
    return Monitor(checkpoint="run.mms").accumulator


CONVERSIONS = {
    "none": lambda accumulator: accumulator,
    "copy": copy.deepcopy,
    "pickle": lambda accumulator: pickle.loads(pickle.dumps(accumulator)),
    "checkpoint": saved,
    "resume": resumed,
    "merge": lambda accumulator: accumulator.merge(lazy_chain(0, seed=1, draws="independent")),
    "merge into": lambda accumulator: lazy_chain(0, seed=1, draws="independent").merge(accumulator),
    "merge into nothing": lambda accumulator: MassAccumulator(draws="independent").merge(accumulator),
}


@pytest.fixture(params=CONVERSIONS)
def convert(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return CONVERSIONS[request.param]


@pytest.mark.parametrize(
    ("stay", "draws", "codes"),
    [(0, "auto", set()), (0, "markov", {"declared-markov"}), (0.03, "auto", {"correlated"})],
)
def test_a_chain_stays_a_chain(convert, stay, draws, codes):
    converted = convert(lazy_chain(stay, draws=draws))
    assert converted.estimate().method == ("recapture" if codes else "ipw")
    summary, nothing = converted.summary(), MassAccumulator().summary()
    for reduced in (summary, nothing + summary, pickle.loads(pickle.dumps(summary + nothing))):
        assert set(reduced.estimate().codes) - {"runs-disagree"} == codes


def test_a_caveat_stays(convert):
    doubted = lazy_chain(0)
    doubted.caveats += ("The sampler was hot.",)
    converted = convert(doubted)
    assert converted.estimate().warnings == converted.summary().estimate().warnings == ("The sampler was hot.",)


def test_discarded_draws_stay_discarded(convert):
    accumulator = lazy_chain(0.5, seed=2)
    accumulator.discard()
    accumulator.update_many(np.random.default_rng(0).integers(200_000, size=8000), np.zeros(8000))
    converted, fresh = convert(accumulator), lazy_chain(0)
    for source in (converted, converted.summary()):
        estimate = source.estimate()
        assert (estimate.method, estimate.codes) == ("ipw", ())
        assert estimate.log_z == pytest.approx(math.log(200_000), abs=3 * fresh.estimate().stderr)


@pytest.mark.parametrize("draws", ["auto", "markov"])
def test_a_chain_stays_a_chain_on_dask(draws):
    dask = pytest.importorskip("dask")
    import mmstream_dask

    def chunk(seed):
        rng = np.random.default_rng(seed)
        states = rng.integers(20_000, size=4000).repeat(rng.geometric(0.9, 4000))
        return states, np.zeros(len(states))

    with dask.config.set(scheduler="synchronous"):
        merged = mmstream_dask.sample(chunk, range(3), draws=draws)
    assert merged.estimate().method == "recapture"
    assert ("correlated" if draws == "auto" else "declared-markov") in merged.summary().estimate().codes


@pytest.mark.parametrize("size", [1, 2, 1000, 3**14])
def test_a_domain_is_exact_once_its_last_state_is_seen(size):
    accumulator = flat(np.arange(1, size), log_domain_size=math.log(size))
    assert "exact" not in (accumulator.estimate().method, accumulator.summary().estimate().method)
    accumulator.update(0, 0.0)
    for estimate in (accumulator.estimate(), accumulator.estimate(anytime=True), accumulator.summary().estimate()):
        assert (estimate.method, estimate.stderr, estimate.codes) == ("exact", 0, ())
        assert estimate.interval == pytest.approx((math.log(size), math.log(size)), abs=1e-12)


def test_parts_that_make_up_the_domain_are_exact_together():
    states = np.arange(500)
    first, second = (flat(states[state_shard(states, 2) == shard], log_domain_size=math.log(500)) for shard in (0, 1))
    assert first.summary().estimate().method != "exact"
    for whole in (first.merge(second), first.summary() + second.summary()):
        assert (whole.estimate().method, whole.estimate().log_z) == ("exact", pytest.approx(math.log(500)))
