"""Watch a running emcee sampler."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import emcee
import numpy as np

from mmstream import InputError, MassAccumulator, Monitor
from mmstream_emcee._draws import ACCUMULATOR_OPTIONS, Key, check_options, new_accumulator
from mmstream_emcee._hooks import Hook
from mmstream_emcee._monitor import SamplerMonitor

_MONITOR_OPTIONS = (
    "accumulator",
    "checkpoint",
    "progress",
    "on_estimate",
    "tolerance",
    "method",
    "level",
    "extra_calls",
    "log_prior",
)
_FIRST_STRETCH = 1024


def _monitor_of(sampler: Any) -> SamplerMonitor | None:
    if not isinstance(sampler, emcee.EnsembleSampler):
        raise InputError(f"the sampler must be an emcee.EnsembleSampler, not a {type(sampler).__name__}.")
    found = vars(sampler).get("sample")
    return found.function.__self__ if isinstance(found, Hook) else None  # type: ignore[attr-defined]


def attach(
    sampler: emcee.EnsembleSampler,
    *,
    key: Key | None = None,
    continuous: bool = False,
    bounds: Sequence[tuple[float | None, float | None] | None] | None = None,
    **options: Any,
) -> Monitor:
    """Have a monitor take in every step that a sampler makes, and those it has already stored.

    Run the sampler as usual, with ``run_mcmc`` or ``sample``: its chain is exactly what it would have been.

    Parameters
    ----------
    key
        A function from one walker's coordinates to its discrete state, such as ``np.floor``. It is not needed
        when the coordinates are whole numbers.
    continuous
        The parameters are continuous, and Z is the integral of exp(log_prob), with whatever constants it has.
    bounds
        For continuous parameters, one (low, high) pair a dimension, with None for an open end.
    **options
        Those of ``Monitor``, such as ``progress`` and ``checkpoint``; and ``keep_states``, ``log_domain_size``,
        ``target``, ``discrete`` or ``full_support`` for the accumulator. ``extra_calls=0.02`` refines the estimate with
        2% more calls of the sampler's own ``log_prob``. ``log_prior`` is the prior within that, if it is not
        normalised: the log of its integral is subtracted.
    """
    check_options(options, (*_MONITOR_OPTIONS, *ACCUMULATOR_OPTIONS))
    if _monitor_of(sampler) is not None:
        raise InputError("this sampler already has a monitor; use that one, or make a new sampler.")
    own = {name: options.pop(name) for name in ACCUMULATOR_OPTIONS if name in options}
    own |= {"continuous": continuous, "bounds": bounds} if continuous or bounds is not None else {}
    accumulator = options.pop("accumulator", None)
    if accumulator is None:
        accumulator = new_accumulator(own)
    elif own or not isinstance(accumulator, MassAccumulator) or accumulator.options["draws"] == "independent":
        raise InputError("accumulator must be a MassAccumulator that carries all its options, not draws='independent'.")
    elif accumulator.N and sampler.iteration:
        raise InputError(
            "the accumulator has draws and the backend has steps, which may be the same ones. Leave the accumulator "
            "out: attach counts the stored steps itself, and merge joins other runs."
        )
    return SamplerMonitor(sampler, key, accumulator, options)


def run(
    sampler: emcee.EnsembleSampler,
    start: Any,
    max_steps: int,
    *,
    tolerance: float | None = None,
    thin_by: int = 1,
    store: bool = True,
    skip_initial_state_check: bool = False,
    **options: Any,
) -> Monitor:
    """Sample until log Z is within a tolerance or ``max_steps`` more steps are made, and return the monitor.

    ``monitor.done`` tells which. Afterwards ``sampler.run_mcmc(None, ...)``, or ``run`` again, goes on.

    Parameters
    ----------
    start
        The walkers' start, or None to go on from where they are.
    tolerance
        As for ``Monitor``.
    thin_by, store, skip_initial_state_check
        As for ``run_mcmc``.
    **options
        Those of ``attach``, unless the sampler has a monitor already.
    """
    if not (isinstance(max_steps, Integral) and max_steps >= 0):
        raise InputError(f"max_steps is {max_steps!r}; give a whole number of steps, 0 or more.")
    if _monitor_of(sampler) is None:
        attach(sampler, **options)
    elif options:
        raise InputError(f"this sampler already has a monitor, so {', '.join(options)} can no longer be set.")
    monitor = _monitor_of(sampler)
    assert monitor is not None
    if tolerance is not None:
        monitor.tolerance = tolerance
    if start is None:
        start = sampler._previous_state = monitor.last_state()
    if start is None:
        raise InputError("start is None, but the sampler has not run yet; give the walkers' starting positions.")
    made = 0
    with monitor:
        while made < max_steps and not monitor.done:
            # emcee makes room for all the steps it is asked for, and max_steps may be far more than are needed.
            count = min(max_steps - made, max(_FIRST_STRETCH, made))
            check = not (skip_initial_state_check or made)
            _drop_unused_room(sampler.backend)
            steps = sampler.sample(
                start, iterations=count, thin_by=thin_by, store=store, skip_initial_state_check=not check
            )
            try:
                for state in steps:
                    start = sampler._previous_state = state  # emcee sets this only in run_mcmc
                    if monitor.done:
                        break
            finally:
                steps.close()
                _drop_unused_room(sampler.backend)
            made += count
    return monitor


def _drop_unused_room(backend: Any) -> None:
    """After an early stop, emcee's in-memory backend fails on a run that is shorter than the room it has left."""
    for name in ("chain", "log_prob", "blobs"):
        if isinstance(array := vars(backend).get(name), np.ndarray):
            setattr(backend, name, array[: backend.iteration])
