"""log Z from dimod sample sets."""

try:
    import dimod  # noqa: F401
except ImportError as error:
    raise ImportError("mmstream_dimod needs dimod; install the extra mmstream[dimod].") from error

from mmstream_dimod._refine import refine
from mmstream_dimod._sampleset import from_sampleset

__all__ = ["from_sampleset", "refine"]
