"""The models, samples and runs that the NumPyro plugin must refuse."""

import subprocess
import sys

import numpy as np
import pytest

from apart import IS_APART, apart
from mmstream import InputError

if IS_APART:
    import jax
    import jax.numpy as jnp
    import numpyro
    import numpyro.distributions as dist
    from numpyro import handlers, infer, sample

    from mmstream_numpyro import from_mcmc, from_samples

with_jax = apart("numpyro")
Y = np.array([0.3, 1.9, -0.4, 1.1, 2.2])


def under(handler):
    with handler:
        sample("x", dist.Normal())


def subsampled():
    with handlers.substitute(data={"rows": jnp.arange(2)}), numpyro.plate("rows", 5, subsample_size=2) as rows:
        sample("y", dist.Normal(), obs=Y[rows])


BAD_MODELS = {
    "'x' has an improper prior": lambda: sample("x", dist.ImproperUniform(dist.constraints.real, (), ())),
    "'x' has a masked prior": lambda: sample("x", dist.Normal().mask(False).expand([1]).to_event(1)),
    "'x' has a masked prior, which": lambda: under(handlers.mask(mask=False)),
    "'x' is scaled": lambda: under(handlers.scale(scale=2.0)),
    "'x' is unobserved and continuous, but has point masses": lambda: sample("x", dist.Delta(0.0)),
    "the plate 'rows' subsamples 2 of 5": subsampled,
}


@pytest.mark.parametrize("message", BAD_MODELS)
@with_jax
def test_a_model_without_an_evidence_is_refused(message):
    with pytest.raises(InputError, match=message):
        from_samples({"x": np.zeros((1, 9))}, BAD_MODELS[message])


def flat(y=None):
    sample("y", dist.Normal(sample("x", dist.ImproperUniform(dist.constraints.positive, (), ())), 1.0), obs=y)


@with_jax
def test_an_improper_prior_counts_as_density_one_on_request_and_a_rare_draw_on_an_edge_is_left_out():
    x = abs(np.random.default_rng(0).normal(size=(2, 600)))
    x[0, 7] = 0.0
    estimate = from_samples({"x": x}, flat, (0.0,), check_priors=False).estimate()
    assert estimate.reliable, estimate.warnings
    assert abs(estimate.log_z - np.log(0.5)) < 4 * estimate.stderr < 0.1, estimate
    assert estimate.draws == 1199


X = np.random.default_rng(0).random((2, 30))
BAD_SAMPLES = {
    "group_by_chain=True": ({"x": X.ravel()}, (0.0,)),
    "lack 'y'.*give the model its arguments": ({"x": X}, ()),
    "include 'y', which the model observes": ({"x": X, "y": X}, (0.0,)),
    "'z', which is no site": ({"x": X, "z": X}, (0.0,)),
    "chains 0 and 1 are the same": ({"x": X[[0, 0]]}, (0.0,)),
    "'x' is missing, outside its range": ({"x": X - 0.5}, (0.0,)),
    "no draws": ({"x": X[:, :0]}, (0.0,)),
    "the model raised TypeError": ({"x": X}, (0.0, 1.0)),
    "give a tuple": ({"x": X}, Y),
}


@pytest.mark.parametrize("message", BAD_SAMPLES)
@with_jax
def test_samples_that_do_not_fit_the_model_are_refused(message):
    samples, args = BAD_SAMPLES[message]
    with pytest.raises(InputError, match=message):
        from_samples(samples, flat, args, check_priors=False)


@with_jax
def test_only_a_finished_mcmc_is_taken():
    with pytest.raises(InputError, match="from_samples"):
        from_mcmc({"x": X})
    with pytest.raises(InputError, match=r"call mcmc\.run"):
        from_mcmc(infer.MCMC(infer.NUTS(flat), num_warmup=1, num_samples=1))


@pytest.mark.slow
@with_jax
def test_warm_up_draws_and_a_bare_potential_are_refused():
    mcmc = infer.MCMC(infer.HMC(potential_fn=lambda x: x**2 / 2), num_warmup=9, num_samples=9, progress_bar=False)
    mcmc.warmup(jax.random.PRNGKey(0), collect_warmup=True, init_params=0.0)
    with pytest.raises(InputError, match="beyond its warm-up"):
        from_mcmc(mcmc)
    mcmc.run(jax.random.PRNGKey(0), init_params=0.0)
    with pytest.raises(InputError, match=r"mmstream\.evidence"):
        from_mcmc(mcmc)


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


def test_a_missing_framework_names_the_extra():
    assert "mmstream[numpyro]" in python("import sys; sys.modules['numpyro'] = None; import mmstream_numpyro").stderr


@pytest.mark.slow
@with_jax
def test_importing_prints_nothing_and_starts_no_backend():
    done = python(
        "import sys, mmstream; assert 'jax' not in sys.modules; import mmstream_numpyro; "
        "from jax._src import xla_bridge; assert not xla_bridge.backends_are_initialized()"
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "", ""), done
