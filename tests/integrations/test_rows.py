"""Each plugin's route to the fitted model of rows."""

import emcee
import numpy as np
import pytest

import mmstream_emcee
from benchmarks.row_targets import of_field
from mmstream import InputError
from mmstream.testsystems import Field

FIELD = Field.spin_glass((5, 10), beta=0.4)


def assert_right(estimate, truth, method="fitted"):
    assert (estimate.method, estimate.codes) == (method, ())
    assert abs(estimate.log_z - truth) < 4 * estimate.stderr < 0.2


@pytest.mark.parametrize(("options", "method"), [({"full_support": True}, "fitted"), ({"extra_calls": 0.02}, "bridge")])
@pytest.mark.slow(but=["options1-bridge"])
def test_emcee(options, method):
    def log_prob(x):
        assert x.dtype == np.float64
        return FIELD.log_prob(x.astype(int))

    random = np.random.RandomState(0)
    sampler = emcee.EnsembleSampler(32, 50, log_prob, moves=mmstream_emcee.BitFlipMove(), vectorize=True)
    start = emcee.State(random.randint(2, size=(32, 50)) * 1.0, random_state=random.get_state())
    monitor = mmstream_emcee.run(sampler, start, 3000, skip_initial_state_check=True, **options)
    assert_right(monitor.estimate(), FIELD.log_z, method)


def test_pymc():
    pm = pytest.importorskip("pymc")
    from mmstream_pymc import Callback, from_inference_data

    quiet = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}
    with pm.Model() as model:
        pm.Bernoulli("bits", np.linspace(0.3, 0.7, 40))
        with Callback(model, full_support=True) as callback:
            idata = pm.sample(1000, tune=20, chains=2, cores=1, callback=callback, **quiet)
    assert_right(callback.estimate(), 0.0)
    assert_right(from_inference_data(idata, model, full_support=True).estimate(), 0.0)
    assert not from_inference_data(idata, model).estimate().reliable


@pytest.mark.parametrize("counts", [None, "n"])
def test_dask(counts):
    dd, pd = pytest.importorskip("dask.dataframe"), pytest.importorskip("pandas")
    from mmstream_dask import estimate

    states, log_p = of_field(FIELD, sweeps=8).draws(0, 3200)
    columns = [f"s{i}" for i in range(50)]
    frame = dd.from_pandas(pd.DataFrame(states.reshape(-1, 50), columns=columns).assign(lp=log_p.ravel(), n=1), 3)
    assert_right(estimate(frame, state=columns, log_p="lp", counts=counts, full_support=True), FIELD.log_z)
    assert not estimate(frame, state=columns, log_p="lp", counts=counts).reliable


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
def test_dimod(vartype):
    dimod, samplers = pytest.importorskip("dimod"), pytest.importorskip("dwave.samplers")
    from mmstream_dimod import from_sampleset, refine

    rng = np.random.default_rng(0)
    bqm = dimod.BQM({}, {(i, i - k): rng.normal() for i in range(79, 2, -1) for k in (1, 3)}, 2.0, vartype)
    reads = samplers.TreeDecompositionSampler().sample(bqm, beta=0.4, num_reads=3000, seed=1, marginals=False)
    accumulator, truth = from_sampleset(reads, beta=0.4, bqm=bqm), reads.info["log_partition_function"]
    assert_right(accumulator.estimate(), truth)
    assert_right(refine(from_sampleset(reads, beta=0.4), bqm, 2000), truth, "bridge")
    with pytest.raises(InputError, match="variables"):
        refine(accumulator, dimod.BQM(3, vartype))


def test_a_chain_with_no_repeats_does_not_pass_for_separate_reads():
    dimod = pytest.importorskip("dimod")
    from mmstream_dimod import from_sampleset

    states, log_p = (part[:, 0] for part in of_field(Field.spin_glass(12, beta=0.4), share=0.4).draws(0, 16_000))
    for order, chain in ((np.arange(500), True), (np.random.default_rng(0).permutation(500), False)):
        reads = dimod.SampleSet.from_samples(states[order], "BINARY", -log_p[order])
        assert ("reads-correlated" in from_sampleset(reads, beta=1).estimate().codes) == chain
