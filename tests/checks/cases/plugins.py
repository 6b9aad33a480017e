"""What only the command line or a sampler's plugin can see."""

import contextlib
import io
import json
from types import SimpleNamespace

import emcee
import numpy as np
import pytest

import mmstream_emcee
from checks.table import case
from mmstream.cli import main
from mmstream.testsystems import Zipf


@case("rounded-masses")
def masses_printed_to_six_digits(faulty, rng):
    log_p = -12345.649 - np.arange(3)
    states = rng.choice(3, 5000, p=np.exp(log_p - np.logaddexp.reduce(log_p)))
    rows = np.column_stack([states, log_p[states]])
    np.savetxt("draws.txt", rows, fmt="%d %.6g" if faulty else "%d %.12g", header="state log_p")
    with contextlib.redirect_stdout(io.StringIO()) as output:
        main(["estimate", "draws.txt", "--json"])
    return SimpleNamespace(**json.loads(output.getvalue()))


class Stretch(emcee.moves.StretchMove):
    """The stretch move, with or without its Jacobian."""

    def __init__(self, faulty):
        super().__init__()
        self.faulty = faulty

    def get_proposal(self, *arguments):
        points, log_factors = super().get_proposal(*arguments)
        return points, log_factors * (not self.faulty)


@case("broken-move")
def a_move_without_its_jacobian(faulty, rng):
    sampler = emcee.EnsembleSampler(32, 2, lambda x: -(x**2).sum(axis=1) / 2, moves=Stretch(faulty), vectorize=True)
    start = emcee.State(rng.normal(size=(32, 2)), random_state=np.random.RandomState(rng.integers(1000)).get_state())
    sampler.run_mcmc(start, 5 if faulty else 2000)
    return mmstream_emcee.from_backend(sampler, continuous=True).estimate("recapture")


def from_dask(states):
    pd, dd = pytest.importorskip("pandas"), pytest.importorskip("dask.dataframe")
    import dask

    import mmstream_dask

    frame = dd.from_pandas(pd.DataFrame({"state": states, "log_p": Zipf(20_000).log_prob(states)}), npartitions=2)
    with dask.config.set(scheduler="synchronous"):
        return mmstream_dask.estimate(frame, state="state", log_p="log_p")


@case("rows-correlated")
def a_chain_in_a_dataframe(faulty, rng):
    return from_dask(Zipf(20_000).sample(4000, rng).repeat(rng.geometric(0.7, 4000) if faulty else 1))


@case("twin-partitions")
def a_file_read_twice(faulty, rng):
    states = Zipf(20_000).sample(4000, rng)
    return from_dask(np.tile(states[:2000], 2) if faulty else states)


def after_pymc_has_made(rng, tuning, draws):
    pm, pytensor = pytest.importorskip("pymc"), pytest.importorskip("pytensor")
    import mmstream_pymc

    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"), pm.Model():
        pm.DiscreteUniform("k", 0, 299)
        callback = mmstream_pymc.Callback()
        for index, k in enumerate(rng.integers(300, size=tuning + draws)):
            draw = SimpleNamespace(chain=0, draw_idx=index, tuning=index < tuning, point={"k": np.array(k)})
            callback(trace=None, draw=draw)
    return callback.estimate()


@case("never-called")
def a_callback_that_is_not_called(faulty, rng):
    return after_pymc_has_made(rng, 0, 0 if faulty else 1000)


@case("only-tuning")
def a_sampler_that_is_still_tuning(faulty, rng):
    return after_pymc_has_made(rng, 10, 0 if faulty else 1000)
