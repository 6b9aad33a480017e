"""What only the NumPyro plugin can see."""

import functools
from collections import namedtuple

import numpy as np

from apart import IS_APART, apart
from checks.table import case

if IS_APART:
    import jax
    import jax.numpy as jnp
    import numpyro
    import numpyro.distributions as dist
    from numpyro.infer import MCMC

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
    return of_exact_draws(rng, height=-1e6, single=True) if faulty else healthy()


@case("noisy-sampler")
@apart("numpyro")
def a_large_density_that_cancels(faulty, rng):
    return of_exact_draws(rng, height=-1e6, ripple=1e8) if faulty else healthy()


@case("scaled-likelihood")
@apart("numpyro")
def a_tempered_likelihood(faulty, rng):
    return of_exact_draws(rng, scale=0.5) if faulty else healthy()


State = namedtuple("State", ["z", "diverging", "step"])


class Replay:
    """A kernel that plays back exact draws, and compiles far sooner than NUTS. It diverges beyond ``edge``."""

    sample_field, default_fields, is_ensemble_kernel, model = "z", ("z", "diverging"), False, staticmethod(bell)

    def __init__(self, draws, edge):
        self.draws, self.edge = jnp.asarray(draws, jnp.float32), edge

    def init(self, *_, **__):
        return State({"x": self.draws[0]}, False, 0)

    def sample(self, state, *_, **__):
        x = self.draws[state.step]
        return State({"x": x}, x > self.edge, state.step + 1)

    def postprocess_fn(self, *_):
        return lambda z: z


@case("divergences")
@apart("numpyro")
def a_kernel_that_diverges_in_a_tail(faulty, rng):
    kernel = Replay(rng.normal(size=1000), 1.5 if faulty else 3.5)
    mcmc = MCMC(kernel, num_warmup=0, num_samples=1000, progress_bar=False)
    mcmc.run(jax.random.PRNGKey(0))
    return from_mcmc(mcmc).estimate()
