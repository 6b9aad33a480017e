"""Draws keep leaning to one side of the grid's cells."""

from mmstream.checks import Check, Findings
from mmstream.estimators.chains.marks import Marks

CHECK = Check(
    "edge",
    "Draws avoid one side of their cells, as they do where the density ends at an edge, which biases log Z "
    "upward. Declare the edge with bounds, or reparametrise so that the support is a box.",
)

P_VALUE = 1e-2
"""Keen, because the bias shows nowhere else. Only one side of each of the two tests counts."""


def examine(marks: Marks | None, *leans: int) -> Findings:
    """``leans`` are the marks that hold a draw's offset along a direction in which earlier draws leant."""
    return CHECK.when(marks and any(marks.surplus(mark, 0 * marks.hits, 0.0, P_VALUE) > 0 for mark in leans))
