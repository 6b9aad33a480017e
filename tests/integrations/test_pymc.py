import itertools
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special, stats

from mmstream import InputError

pm = pytest.importorskip("pymc")
az = pytest.importorskip("arviz")
pytensor = pytest.importorskip("pytensor")

from mmstream_pymc import Callback, from_inference_data  # noqa: E402

QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}
CHANCES = np.linspace(0.2, 0.7, 9)
Y = np.array([0.3, 1.9, -0.4, 1.1, 2.2])
transforms = pm.distributions.transforms


@pytest.fixture
def uncompiled():
    """Compiling to C takes longer than a few thousand calls in Python."""
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield


def assert_close(estimate, exact, within):
    assert estimate.reliable, estimate.warnings
    assert abs(estimate.log_z - exact) < 4 * estimate.stderr < within


def stored(**draws):
    """Independent draws, as two chains."""
    posterior = {name: x.reshape(2, -1, *x.shape[1:]) for name, x in draws.items()}
    return az.from_dict(posterior if az.__version__.startswith("0.") else {"posterior": posterior})


def feed(callback, chain, points, tuning=0):
    for index, point in enumerate(points):
        callback(trace=None, draw=SimpleNamespace(chain=chain, draw_idx=index, tuning=index < tuning, point=point))


@pytest.fixture(scope="module")
def spins():
    with pm.Model() as model:
        bits = pm.Bernoulli("bits", CHANCES)
        pm.Potential("coupling", 0.7 * (bits[1:] * bits[:-1]).sum())
    every = np.array(list(itertools.product([0, 1], repeat=len(CHANCES))))
    log_p = stats.bernoulli.logpmf(every, CHANCES).sum(axis=1) + 0.7 * (every[:, 1:] * every[:, :-1]).sum(axis=1)
    return model, special.logsumexp(log_p)


@pytest.mark.parametrize("cores", [1, 2])
def test_a_discrete_model_with_a_potential_matches_enumeration(spins, cores):
    model, exact = spins
    callback = Callback(model)
    idata = pm.sample(1500, tune=50, chains=2, cores=cores, model=model, callback=callback, **QUIET)
    assert callback.accumulator.N == 3000
    assert_close(callback.estimate(), exact, 0.1)
    assert abs(callback.estimate().log_z) > 1  # which it would not be without the Potential
    assert from_inference_data(idata, model).estimate().log_z == pytest.approx(callback.estimate().log_z, abs=1e-9)
    with pytest.raises(InputError, match="already watched"):
        pm.sample(5, tune=0, chains=1, model=model, callback=callback, **QUIET)


@pytest.mark.slow
def test_a_mixed_model_matches_its_closed_form(capsys):
    names = runpy.run_path(str(Path(__file__).parents[2] / "examples/pymc_evidence.py"), run_name="__main__")
    counts, rates = names["counts"], np.linspace(0.01, 20, 2000)[:, None, None]
    log_p = stats.poisson.logpmf(counts, rates * names["exposures"]).sum(axis=2)
    exact = special.logsumexp(log_p + stats.gamma.logpdf(rates[:, 0], 2, scale=2)) + np.log(0.01 / len(counts))
    assert_close(names["callback"].estimate(), exact, 0.2)
    assert f"exact         {exact:.4f}" in capsys.readouterr().out


def normal_model(prior_sigma=2.0):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mean", 0, prior_sigma), 1, observed=pm.Data("data", Y))
    return model


@pytest.fixture(scope="module")
def nuts_run():
    model = normal_model()
    callback = Callback(model)
    return model, callback, pm.sample(2500, tune=200, chains=2, cores=1, model=model, callback=callback, **QUIET)


def test_nuts_matches_a_closed_form(nuts_run):
    model, callback, idata = nuts_run
    assert_close(callback.estimate(), stats.multivariate_normal.logpdf(Y, cov=np.eye(5) + 4), 0.1)
    assert from_inference_data(idata, model).estimate().log_z == pytest.approx(callback.estimate().log_z, abs=1e-9)


@pytest.mark.usefixtures("uncompiled")
def test_draws_of_another_model_are_refused(nuts_run):
    idata = nuts_run[2].isel(draw=slice(50))
    with pytest.raises(InputError, match="differs by about"):
        from_inference_data(idata, normal_model(prior_sigma=3.0))
    with normal_model():
        assert from_inference_data(idata).N == 100
        pm.set_data({"data": Y + 1})
        with pytest.raises(InputError, match="differ from those stored"):
            from_inference_data(idata)


@pytest.mark.usefixtures("uncompiled")
def test_a_callback_of_another_model_is_refused():
    foreign = Callback(normal_model(3.0))
    with normal_model() as model:
        early = Callback()
        pm.Potential("late", -(model["mean"] ** 2))
        for callback in (early, foreign):
            with pytest.raises(InputError, match="another model"):
                pm.sample(2, tune=0, chains=1, step=pm.Metropolis(), callback=callback, **QUIET)


@pytest.mark.usefixtures("uncompiled")
def test_a_sampler_that_never_calls_back_is_explained():
    with normal_model():
        callback = Callback()
        idata = pm.sample(5, tune=0, chains=4, cores=1, step=pm.DEMetropolis(), callback=callback, **QUIET)
        assert from_inference_data(idata).N == 20
    assert not callback.estimate().reliable
    assert "from_inference_data" in callback.estimate().warnings[0]
    feed(callback, 0, [{"mean": np.array(0.0)}], tuning=1)
    assert "only tuning draws" in callback.estimate().warnings[0]


@pytest.mark.usefixtures("uncompiled")
def test_a_variational_fit_is_refused():
    with normal_model(), pytest.raises(InputError, match="variational"):
        from_inference_data(pm.MeanField().sample(20, random_seed=1))


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("apart", [0.0, 20.0])
def test_chains_run_one_after_another_are_compared_and_their_modes_added(apart):
    with pm.Model():
        pm.NormalMixture("x", [0.5, 0.5], [0.0, apart], 1.0)
        callback = Callback()
    rng = np.random.default_rng(1)
    for chain in (0, 1):
        feed(callback, chain, ({"x": np.array(x)} for x in rng.normal(chain * apart, 1, 1500)))
    estimate = callback.estimate()
    assert sorted(mode.chains for mode in estimate.modes) == ([(0,), (1,)] if apart else [])
    assert estimate.reliable
    assert abs(estimate.log_z) < 4 * estimate.stderr < 0.1


@pytest.mark.usefixtures("uncompiled")
def test_a_checkpoint_takes_a_further_run(tmp_path):
    with pm.Model() as model:
        pm.Poisson("k", 30)
    rng = np.random.default_rng(1)
    for _ in range(2):
        with Callback(model, checkpoint=tmp_path / "run") as callback:
            for chain in (0, 1):
                feed(callback, chain, ({"k": np.array(k)} for k in rng.poisson(30, 310)), tuning=10)
    assert callback.accumulator.N == 1200
    assert_close(callback.estimate(), 0.0, 0.1)


PRIORS = {
    "simplex": lambda: [pm.Dirichlet("x", [2.0, 3.0, 4.0])],
    "zero sum": lambda: [pm.ZeroSumNormal("x", 1.5, shape=3)],
    "moving limit": lambda: [limit := pm.Gamma("limit", 3, 1), pm.Uniform("x", 0, limit)],
    "softplus": lambda: [pm.HalfNormal("x", 5, default_transform=transforms.log_exp_m1)],
}


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("prior", PRIORS.values(), ids=PRIORS)
@pytest.mark.slow(but=["simplex", "softplus"])
def test_a_transformed_prior_integrates_to_one(prior):
    with pm.Model():
        rvs = prior()
        draws = dict(zip((rv.name for rv in rvs), pm.draw(rvs, 3000, random_seed=1), strict=True))
        # Losing the least of these transforms' constants would cost log(3)/2.
        assert_close(from_inference_data(stored(**draws)).estimate(), 0.0, 0.25)


@pytest.mark.usefixtures("uncompiled")
def test_an_angle_that_winds_is_counted_once():
    with pm.Model():
        pm.VonMises("x", 0.0, 0.5)
        callback = Callback()
    rng = np.random.default_rng(1)
    angles = rng.vonmises(0, 0.5, 3000) + 2 * np.pi * rng.integers(-1, 2, 3000)
    feed(callback, 0, ({"x_circular__": np.array(x)} for x in angles))
    assert_close(callback.estimate(), 0.0, 0.25)


@pytest.mark.usefixtures("uncompiled")
def test_an_ordered_prior_is_refused_because_it_integrates_to_a_half():
    idata = stored(x=np.sort(np.random.default_rng(1).normal(size=(3000, 2))))
    with pm.Model():
        pm.Normal("x", shape=2, transform=transforms.ordered, initval=[0.0, 1.0])
        with pytest.raises(InputError, match="'ordered'"):
            from_inference_data(idata)
        assert_close(from_inference_data(idata, check_priors=False).estimate(), np.log(0.5), 0.25)


REFUSED = {
    "LKJ": lambda: pm.LKJCorr("x", n=2, eta=2.0),
    "an LKJ": lambda: pm.LKJCholeskyCov("x", n=2, eta=2.0, sd_dist=pm.Exponential.dist(1.0)),
    "ICAR": lambda: pm.ICAR("x", W=np.array([[0, 1], [1, 0]])),
    "cut off": lambda: pm.Uniform("x", 0, 2, default_transform=transforms.Interval(0, 1)),
    "'log'": lambda: pm.Normal("x", transform=transforms.log),
    "point masses": lambda: pm.Censored("x", pm.Normal.dist(), 0, 1),
    "minibatch": lambda: pm.Normal("y", pm.Normal("x"), observed=Y, total_size=50),
    "no free variables": lambda: None,
}


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize("message", REFUSED)
def test_a_density_with_a_wrong_constant_is_refused(message):
    with pm.Model():
        REFUSED[message]()
        with pytest.raises(InputError, match=message):
            Callback()


@pytest.mark.usefixtures("uncompiled")
def test_an_improper_prior_is_warned_of():
    with pm.Model():
        pm.GaussianRandomWalk("walk", init_dist=pm.Flat.dist(), sigma=pm.HalfNormal("sigma"), steps=2)
        with pytest.warns(UserWarning, match="prior of 'walk' is improper"):
            Callback()


@pytest.mark.usefixtures("uncompiled")
@pytest.mark.parametrize(
    ("idata", "message"),
    [
        ({"x": np.ones(4)}, "no posterior group"),
        (stored(other=np.ones(4)), "lack 'x'"),
        (stored(x=np.ones((4, 3))), "shape"),
        (stored(x=np.zeros(4)), "include_transformed"),
        (stored(x=np.tile(np.arange(1.0, 40), 2)), "same draw for draw"),
    ],
)
def test_bad_draws(idata, message):
    with pm.Model():
        pm.Exponential("x", 1.0)
        with pytest.raises(InputError, match=message):
            from_inference_data(idata)


def test_a_missing_framework_names_the_extra():
    code = "import sys; sys.modules['pymc'] = None; import mmstream_pymc"
    assert "mmstream[pymc]" in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
