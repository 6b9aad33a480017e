"""Read the steps that an emcee backend has stored."""

import errno
import os
import time
from collections.abc import Iterator, Sequence
from typing import Any

from emcee.backends import Backend, HDFBackend

from mmstream import InputError, MassAccumulator
from mmstream_emcee._draws import Array, Converter, Key, new_accumulator

_CHUNK_NUMBERS = 1 << 20


def stored_steps(backend: Any, start: int, stop: int) -> Iterator[tuple[Array, Array]]:
    """Yield the coordinates and log probabilities of a range of steps, a few megabytes at a time."""
    if start >= stop:
        return
    in_file = isinstance(backend, HDFBackend)
    walkers, ndim = _read(backend, "nwalkers", "ndim") if in_file else backend.shape
    whole = None if in_file else (backend.get_chain(), backend.get_log_prob())
    size = max(1, _CHUNK_NUMBERS // (walkers * ndim))
    for first in range(start, stop, size):
        rows = slice(first, min(stop, first + size))
        coords, log_prob = (array[rows] for array in whole) if whole else _read(backend, "chain", "log_prob", rows=rows)
        yield coords, log_prob


def _read(backend: Any, *names: str, rows: slice | None = None) -> list[Any]:
    """Read attributes, or rows of data sets, without the lock that would kill a process writing the file."""
    import h5py

    for attempt in range(20):
        try:
            with h5py.File(backend.filename, "r", locking=False) as file:
                if backend.name not in file:
                    raise InputError(
                        f"{backend.filename} has no emcee run called {backend.name!r}; it holds {list(file)}. "
                        "Pass emcee.backends.HDFBackend(path, name=..., read_only=True)."
                    )
                group = file[backend.name]
                found = [group.attrs[name] if rows is None else group[name][rows] for name in names]
            if rows is None or all(len(array) == rows.stop - rows.start for array in found):
                return found
            cause = "it holds fewer steps than it declares"
        except (OSError, KeyError, RuntimeError) as error:
            cause = str(error)
        time.sleep(0.005 * attempt)  # the writer may be half-way through a step
    raise InputError(f"{backend.filename} cannot be read as an emcee HDF5 file: {cause}.")


def from_backend(
    backend: Any,
    *,
    key: Key | None = None,
    discard: int = 0,
    continuous: bool = False,
    bounds: Sequence[tuple[float | None, float | None] | None] | None = None,
    **options: Any,
) -> MassAccumulator:
    """Return an accumulator of the steps that a finished or running sampler has stored.

    Parameters
    ----------
    backend
        An emcee backend, a sampler, or the path of an HDF5 file.
    key, continuous, bounds
        As for ``attach``.
    discard
        Steps to leave out. Burn-in is found without it.
    **options
        ``keep_states``, ``log_domain_size``, ``target`` or ``discrete``, for the accumulator.
    """
    accumulator = new_accumulator(options | {"continuous": continuous, "bounds": bounds})
    convert = Converter(key, accumulator)
    if not (hasattr(discard, "__index__") and discard >= 0):
        raise InputError(f"discard is {discard!r}; give a number of steps, 0 or more.")
    backend = _as_backend(backend)
    if isinstance(backend, HDFBackend):
        steps = int(_read(backend, "iteration")[0])
        # A writer can count a step before its numbers reach the file; until then they read as zeros.
        if steps and not any(a.any() for a in _read(backend, "chain", "log_prob", rows=slice(steps - 1, steps))):
            time.sleep(0.1)
    else:
        steps = backend.iteration if backend.initialized else 0
    for coords, log_prob in stored_steps(backend, discard, steps):
        accumulator.update_many(**convert(coords, log_prob))
    return accumulator


def _as_backend(source: Any) -> Any:
    if not isinstance(source, str | os.PathLike):
        backend = getattr(source, "backend", source)
        if not isinstance(backend, Backend):
            raise InputError(f"a {type(source).__name__} is not an emcee backend, a sampler or a path.")
        return backend
    if not os.path.isfile(source):
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), os.fspath(source))
    try:
        return HDFBackend(os.fspath(source), read_only=True)
    except ImportError:
        raise ImportError("reading an HDF5 file needs h5py; install the extra mmstream[hdf5].") from None
