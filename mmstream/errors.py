"""The errors mmstream raises. Each is a ``ValueError``."""


class InputError(ValueError):
    """A draw, a file of draws or an option cannot be used."""


class MassConflictError(InputError):
    """A known state came with another mass."""


class MergeError(ValueError):
    """Two runs cannot be merged."""


class CheckpointError(ValueError):
    """A checkpoint is damaged, foreign, too new, or belongs to another run."""
