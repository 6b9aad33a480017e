"""The errors mmstream raises, each a ``ValueError``, and how a value is quoted in one."""

import reprlib

import numpy as np


class InputError(ValueError):
    """A draw, a file of draws or an option cannot be used.

    Attributes
    ----------
    positions
        Where the offending draws stand in their batch, if that is known. The message names the first.
    """

    positions: tuple[int, ...] = ()


class MassConflictError(InputError):
    """A known state came with another mass."""


class MergeError(ValueError):
    """Two runs cannot be merged."""


class CheckpointError(ValueError):
    """A checkpoint is damaged, foreign, too new, or belongs to another run."""


_SHORT = reprlib.Repr()
_SHORT.maxlist = _SHORT.maxtuple = 12
_SHORT.maxstring = _SHORT.maxother = 80


def quote(value: object) -> str:
    """Show a value briefly, with control characters escaped."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    try:
        return _SHORT.repr(value)
    except ValueError:  # Python declines to print integers of thousands of digits
        return f"<a very long {type(value).__name__}>"
