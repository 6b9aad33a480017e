"""A model as a log density over flat rows of numbers."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from numpyro import handlers
from numpyro.distributions import biject_to, constraints
from numpyro.infer.util import constrain_fn, potential_energy

from mmstream_numpyro._precision import Widen, compiled, precision, widened

Array = NDArray[Any]
Rows = Callable[[Array], Array]


class Site(NamedTuple):
    """A sampled site, with the shape of its value and that of the value unconstrained."""

    name: str
    shape: tuple[int, ...]
    free_shape: tuple[int, ...]
    discrete: bool

    @classmethod
    def of(cls, traced: Mapping[str, Any]) -> "Site":
        shape, support = jnp.shape(traced["value"]), traced["fn"].support
        free_shape = shape if support.is_discrete else tuple(biject_to(support).inverse_shape(shape))
        return cls(traced["name"], shape, free_shape, support.is_discrete)


class Target:
    """The model's sampled sites in the space that NumPyro samples, where the log density includes the Jacobian.

    A row of *values* has the sites as the model sees them. A *free* row has the continuous ones unconstrained.

    Parameters
    ----------
    model, args, kwargs
        The model, and what it is called with.
    sites
        The sampled sites, in the order of a row.
    plates
        If other sites are summed out, the number of dimensions that plates take; otherwise None.
    double
        Whether to compute in double precision.

    Attributes
    ----------
    owners
        For each column of a free row, the index of its site.
    discrete
        For each column of a free row, whether it is discrete.
    """

    def __init__(
        self,
        model: Any,
        args: Sequence[Any],
        kwargs: Mapping[str, Any],
        sites: list[Site],
        plates: int | None,
        double: bool,
    ) -> None:
        self.sites, self.double, self._plates = sites, double, plates
        self.with_precision = partial(Target, model, args, kwargs, sites, plates)
        self.owners = np.repeat(np.arange(len(sites)), [math.prod(site.free_shape) for site in sites])
        self.discrete = np.array([site.discrete for site in sites])[self.owners]
        if double:
            with precision(True):
                args, kwargs = list(map(widened, args)), {name: widened(value) for name, value in kwargs.items()}
            model = Widen(model)
        self._model = partial(model, *args, **kwargs)
        self.log_p: Rows = compiled(self._log_p, double)
        self.free: Rows = compiled(self._free, double)
        self.values: Rows = compiled(self._values, double)

    def _split(self, row: Any, free: bool) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the continuous sites and the discrete ones."""
        continuous, discrete, start = {}, {}, 0
        for site in self.sites:
            shape = site.free_shape if free else site.shape
            part = row[start : (start := start + math.prod(shape))].reshape(shape)
            if site.discrete:
                discrete[site.name] = part.astype(int)
            else:
                continuous[site.name] = part
        return continuous, discrete

    def _joined(self, parts: Mapping[str, Any]) -> Any:
        return jnp.concatenate([jnp.ravel(parts[site.name]).astype(float) for site in self.sites])

    def _given(self, values: dict[str, Any]) -> Any:
        """The seed serves sites that are summed out, whose values do not matter here."""
        return handlers.substitute(handlers.seed(self._model, jax.random.PRNGKey(0)), data=values)

    def _trace(self, row: Any) -> Any:
        continuous, discrete = self._split(row, free=False)
        return handlers.trace(self._given(continuous | discrete)).get_trace()

    def _free(self, row: Any) -> Any:
        trace = self._trace(row)
        return self._joined({site.name: _unconstrained(trace[site.name]) for site in self.sites})

    def _values(self, row: Any) -> Any:
        continuous, discrete = self._split(row, free=True)
        return self._joined(constrain_fn(self._given(discrete), (), {}, continuous) | discrete)

    def _log_p(self, row: Any) -> Any:
        continuous, discrete = self._split(row, free=True)
        model = self._given(discrete)
        if self._plates is not None:
            from numpyro.contrib.funsor import config_enumerate, enum

            model = enum(config_enumerate(model), -self._plates - 1)
        log_p = -potential_energy(model, (), {}, continuous, enum=self._plates is not None)
        trace = self._trace(self._values(row)) if discrete else {}
        for name, value in discrete.items():  # unless it validates, NumPyro gives a mass to any whole number
            log_p = jnp.where(jnp.all(trace[name]["fn"].support(value)), log_p, -jnp.inf)
        return jnp.where(log_p < jnp.inf, log_p, -jnp.inf)  # NumPyro's samplers reject a NaN


def _unconstrained(site: Mapping[str, Any]) -> Any:
    value, support = site["value"], site["fn"].support
    if support.is_discrete:
        return value
    if getattr(support, "base_constraint", support) is constraints.simplex:
        value = value / value.sum(-1, keepdims=True)  # or the rounding of the large shares would swamp the small
    return biject_to(support).inv(value)
