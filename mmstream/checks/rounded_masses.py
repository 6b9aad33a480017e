"""Log masses that were printed with too few digits for the error bar."""

from mmstream.checks import Check

CHECK = Check(
    "rounded-masses",
    "The log masses are rounded by up to {error}. That may shift log Z by about {shift}, which the error bar leaves "
    "out. Write them with more digits, or subtract a constant from all of them first.",
)

NEGLIGIBLE = 1e-3
"""No comparison of models turns on less."""
SHARE_OF_ERROR = 0.5
"""A shift of half a standard error takes 95% coverage to 92%."""


def bearable(stderr: float) -> float:
    """Return the largest shift in log Z that needs no warning."""
    return max(SHARE_OF_ERROR * stderr, NEGLIGIBLE)
