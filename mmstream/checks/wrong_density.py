"""The draws are not spread as their log p says."""

from mmstream.checks import Check, Findings

CHECK = Check(
    "wrong-density",
    "The draws are not spread as log p says that they should be. Check that it is the density that was sampled, at "
    "the same temperature, with every parameter and every Jacobian, and that the run is in equilibrium.{also}",
    words={
        "calls": "",
        "none": " An undeclared edge looks the same; refine or extra_calls tells the two apart.",
        "rows": " Forbidden states look the same; refine or extra_calls tells the two apart.",
    },
)

P_VALUE = 2e-4
"""A run is looked at some fifty times, so this is about one false alarm in a hundred runs."""
MIN_SHIFT = 0.02
"""In standard deviations. Only a sample of tens of thousands shows less, and rounded coordinates can cause it."""


def examine(chance: float, size: float, also: str) -> Findings:
    """``also`` is "calls" for a bridge. Without calls it is "none" for points, and "rows" for rows."""
    return CHECK.when(chance < P_VALUE and size > MIN_SHIFT, also=also)
