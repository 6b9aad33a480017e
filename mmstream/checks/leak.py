"""The fitted reference has mass where the chain does not go."""

from mmstream.checks import Check, Findings

CHECK = Check(
    "leak",
    "The chain avoids a region in which the fitted density has mass, as it does at an edge or a hole, and that biases "
    "log Z upward. Use refine or extra_calls, which allow for it, or declare the edge with bounds.",
)

P_VALUE = 1e-3
"""For the emptiest of all the regions tried. It is a bound, and healthy runs come far less often than that."""
MAX_RATIO = 0.85
"""The draws must fill at most this share of the region. A milder shortfall is a slow coordinate's noise."""


def examine(chance: float, ratio: float) -> Findings:
    return CHECK.when(chance < P_VALUE and ratio < MAX_RATIO)
