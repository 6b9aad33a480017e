"""Watch a running emcee sampler."""

import hashlib
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import emcee
import numpy as np

from mmstream import CheckpointError, InputError, Monitor, uninterrupted
from mmstream_emcee._backend import stored_steps
from mmstream_emcee._draws import ACCUMULATOR_OPTIONS, Array, Converter, Key, new_accumulator

_BUFFER_NUMBERS = 1 << 20
_BUFFER_SECONDS = 0.25


def _digest(coords: Any) -> str:
    return hashlib.blake2b((np.asarray(coords, "<f8") + 0.0).tobytes(), digest_size=16).hexdigest()


@dataclass(frozen=True)
class _Cursor:
    """How far into the chain the counted draws reach. It is saved with them, so its fields are checkpoint format.

    Attributes
    ----------
    steps, digest
        The number of the backend's steps that are counted, and a digest of the last of them.
    tip
        A digest of the last step counted, stored or not.
    round
        How often the walkers were started from somewhere new; each time they count as new chains.
    undo
        ``steps`` and ``digest`` from before a reset, in case the process dies before the backend is cleared.
    """

    shape: list[int]
    steps: int = 0
    digest: str = ""
    tip: str = ""
    round: int = 0
    undo: list[Any] | None = None


class _Hook:
    """Stands in for one method of one sampler, and pickles as the plain method."""

    def __init__(self, sampler: Any, name: str, function: Callable[..., Any]) -> None:
        self._sampler, self._name, self.function = sampler, name, function

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.function(*arguments, **options)

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self._sampler, self._name)


class _SamplerMonitor(Monitor):
    """Collects a sampler's steps and passes them on in batches, which keeps the cost of a step small."""

    def __init__(self, sampler: Any, key: Key | None, accumulator: Any, options: dict[str, Any]) -> None:
        self.__steps: list[tuple[Array, Array, bool]] = []
        super().__init__(accumulator, **options)
        self.__sampler, self.__path = sampler, options.get("checkpoint")
        self.__convert = Converter(key, self.accumulator)
        self.__plain_sample, self.__plain_reset = sampler.sample, sampler.reset
        self.__cursor = _Cursor([sampler.nwalkers, sampler.ndim])
        if self.resumed:
            self.__cursor = self.__saved_cursor()
        with self:
            self.__catch_up()
        sampler.sample = _Hook(sampler, "sample", self.__sample)
        sampler.reset = _Hook(sampler, "reset", self.__reset)

    def __holds(self, steps: int, digest: str) -> bool:
        """Tell whether the backend's first steps end as those counted did."""
        backend = self.__sampler.backend
        if steps == 0 or steps > backend.iteration:
            return steps == 0
        return _digest(next(stored_steps(backend, steps - 1, steps))[0]) == digest

    def __saved_cursor(self) -> _Cursor:
        saved = self.user_state
        if not isinstance(saved, dict) or "emcee" not in saved:
            fault = "it was not written by mmstream_emcee.attach"
        else:
            cursor, stored = _Cursor(**saved["emcee"]), self.__sampler.backend.iteration
            if cursor.undo and cursor.undo[0] and self.__holds(*cursor.undo):
                cursor = replace(cursor, steps=cursor.undo[0], digest=cursor.undo[1], undo=None)
            if cursor.shape != self.__cursor.shape:
                fault = "it has {} walkers of {} dimensions".format(*cursor.shape)
            elif cursor.steps > stored:
                fault = f"it has counted {cursor.steps:,} steps and the backend holds {stored:,}"
            elif not self.__holds(cursor.steps, cursor.digest):
                fault = f"the walkers were elsewhere at step {cursor.steps:,}"
            else:
                return cursor
        raise CheckpointError(
            f"checkpoint {self.__path} does not belong to this chain: {fault}. To resume, use the same HDF5 backend "
            "and do not reset it; to start afresh, delete the checkpoint or use another path."
        )

    def __catch_up(self) -> None:
        """Count the steps that the backend has and the accumulator lacks."""
        backend, cursor = self.__sampler.backend, self.__cursor
        if not self.__holds(cursor.steps, cursor.digest):  # the backend was reset directly
            self.__move_cursor(replace(cursor, steps=0, digest=""))
        for coords, log_prob in stored_steps(backend, self.__cursor.steps, backend.iteration):
            self.__count(coords, log_prob, np.ones(len(coords), bool))

    def __move_cursor(self, cursor: _Cursor) -> None:
        self.__cursor = cursor
        self([], [], user_state={"emcee": asdict(cursor)})
        self.save()

    def __count(self, coords: Array, log_prob: Array, stored: Array) -> None:
        cursor = replace(self.__cursor, tip=_digest(coords[-1]))
        if stored.any():
            digest = _digest(coords[np.flatnonzero(stored)[-1]])
            cursor = replace(cursor, steps=cursor.steps + int(stored.sum()), digest=digest, undo=None)
        walkers = coords.shape[1]
        with uninterrupted():
            try:
                self(**self.__convert(coords, log_prob, cursor.round * walkers), user_state={"emcee": asdict(cursor)})
            except InputError as error:
                if error.positions and (good := error.positions[0] // walkers):
                    self.__count(coords[:good], log_prob[:good], stored[:good])
                raise
            finally:
                # The monitor's copy changes only together with the draws, whatever a callback raises.
                if (saved := self.user_state) is not None:
                    self.__cursor = replace(_Cursor(**saved["emcee"]), round=cursor.round)

    def flush(self) -> None:
        if self.__steps:
            with uninterrupted():
                steps, self.__steps = self.__steps, []
                self.__count(*(np.array(column) for column in zip(*steps, strict=True)))

    def __reset(self) -> None:
        self.flush()
        cursor = self.__cursor
        with self:
            self.__move_cursor(replace(cursor, steps=0, digest="", undo=[cursor.steps, cursor.digest]))
        self.__plain_reset()

    def __sample(self, initial_state: Any, *arguments: Any, **options: Any) -> Iterator[Any]:
        sampler = self.__sampler
        names = ("log_prob0", "rstate0", "blobs0", "iterations", "tune", "skip_initial_state_check", "thin_by", "thin")
        given = dict(zip((*names, "store"), arguments, strict=False)) | options
        store, every = given.get("store", True), given.get("thin") or 1
        with self:
            self.flush()
            self.__catch_up()
            if self.__cursor.tip not in ("", _digest(emcee.State(initial_state).coords)):
                self.__cursor = replace(self.__cursor, round=self.__cursor.round + 1)
            most = max(1, _BUFFER_NUMBERS // (sampler.nwalkers * sampler.ndim))
            room, deadline = 1, 0.0
            for step, state in enumerate(self.__plain_sample(initial_state, *arguments, **options), 1):
                # emcee goes on to change this state in place.
                self.__steps.append((state.coords.copy(), state.log_prob.copy(), store and step % every == 0))
                room -= 1
                if room <= 0 or time.monotonic() > deadline:
                    # Stopping exactly when a check is due keeps a seeded run's stopping step the same.
                    room = min(most, -((self.draws - self.due) // sampler.nwalkers)) if self.draws < self.due else 1
                    deadline = time.monotonic() + _BUFFER_SECONDS
                yield state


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
        The parameters are continuous, and Z is the integral of exp(log_prob), which must keep its constants.
    bounds
        For continuous parameters, one (low, high) pair a dimension, with None for an open end.
    **options
        Those of ``Monitor``, such as ``progress`` and ``checkpoint``; and ``keep_states``, ``log_domain_size``,
        ``target`` or ``discrete`` for the accumulator.
    """
    if not isinstance(sampler, emcee.EnsembleSampler):
        raise InputError(f"attach needs an emcee.EnsembleSampler, not a {type(sampler).__name__}.")
    if isinstance(vars(sampler).get("sample"), _Hook):
        raise InputError("this sampler already has a monitor; use that one, or make a new sampler.")
    own = {name: options.pop(name) for name in ACCUMULATOR_OPTIONS if name in options}
    own |= {"continuous": continuous, "bounds": bounds} if continuous or bounds is not None else {}
    accumulator = options.pop("accumulator", None)
    if accumulator is None:
        accumulator = new_accumulator(own)
    elif own or accumulator.options["draws"] == "independent":
        raise InputError("an accumulator of your own carries all its options, and must not have draws='independent'.")
    return _SamplerMonitor(sampler, key, accumulator, options)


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
    hook = vars(sampler).get("sample")
    if not isinstance(hook, _Hook):
        monitor = attach(sampler, tolerance=tolerance, **options)
    elif options:
        raise InputError(f"this sampler already has a monitor, so {', '.join(options)} can no longer be set.")
    else:
        monitor = hook.function.__self__  # type: ignore[attr-defined]
        monitor.tolerance = monitor.tolerance if tolerance is None else tolerance
    start = sampler._previous_state if start is None else start
    if start is None:
        raise InputError("start is None, but the sampler has not run yet; give the walkers' starting positions.")
    steps = sampler.sample(
        start, iterations=max_steps, thin_by=thin_by, store=store, skip_initial_state_check=skip_initial_state_check
    )
    try:
        for state in () if monitor.done else steps:
            sampler._previous_state = state  # only run_mcmc sets the point that run_mcmc(None, ...) goes on from
            if monitor.done:
                break
    finally:
        steps.close()
    return monitor
