"""What only the NumPyro plugin can see."""

import functools

import numpy as np

from apart import IS_APART, apart
from checks.table import case

if IS_APART:
    import jax
    import jax.numpy as jnp
    import numpyro
    import numpyro.distributions as dist
    from numpyro.infer import HMC, MCMC

    from mmstream_numpyro import from_mcmc, from_samples


def bell(centre=0.0, height=0.0, scale=1.0, ripple=0.0, single=False):
    """A unit normal, times exp(height). ``ripple`` is added and taken away again, which single precision cannot do."""
    x = numpyro.sample("x", dist.Normal(centre, 1.0))
    if single:
        jax.lax.cond(x > 0, lambda: x, lambda: jnp.zeros((), jnp.float32))
    with numpyro.handlers.scale(scale=scale):
        numpyro.factor("height", (height + (x + ripple * x)) - ripple * x - x)


def of_exact_draws(seed, **options):
    draws = np.random.default_rng(seed).normal(options.get("centre", 0.0), size=(2, 500)).astype(np.float32)
    return from_samples({"x": draws}, bell, (), options).estimate()


@functools.cache
def healthy():
    return of_exact_draws(0)


@case("rounded-draws")
@apart("numpyro")
def a_narrow_posterior_far_from_zero(faulty, rng):
    return of_exact_draws(rng, centre=1e7) if faulty else healthy()


@case("single-precision")
@apart("numpyro")
def a_large_density_with_a_fixed_type(faulty, rng):
    return of_exact_draws(rng, height=-1e6 if faulty else -10.0, single=True)


@case("noisy-sampler")
@apart("numpyro")
def a_large_density_that_cancels(faulty, rng):
    return of_exact_draws(rng, height=-1e6, ripple=1e8) if faulty else healthy()


@case("scaled-likelihood")
@apart("numpyro")
def a_tempered_likelihood(faulty, rng):
    return of_exact_draws(rng, scale=0.5) if faulty else healthy()


def walled(edge):
    numpyro.factor("wall", jnp.where(numpyro.sample("x", dist.Normal()) < edge, 0.0, -jnp.inf))


@functools.cache
def walled_sampler():
    kernel = HMC(walled, step_size=0.5, trajectory_length=1.5, adapt_step_size=False, adapt_mass_matrix=False)
    return MCMC(kernel, num_warmup=20, num_samples=2000, progress_bar=False, jit_model_args=True)


@case("divergences")
@apart("numpyro")
def a_wall_that_trajectories_hit(faulty, rng):
    mcmc = walled_sampler()
    mcmc.run(jax.random.PRNGKey(rng.integers(1000)), 1.0 if faulty else 10.0)
    return from_mcmc(mcmc).estimate()
