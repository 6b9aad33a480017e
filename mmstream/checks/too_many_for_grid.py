"""More dimensions than a grid can cover."""

from mmstream.checks import Check, Findings

CHECK = Check(
    "too-many-for-grid",
    "There are too many continuous dimensions for a draw ever to land in a cell seen before. "
    "Use method='fitted'. For a checkpoint of an earlier release, first feed the chain to a new accumulator.",
)

MAX_DIMENSIONS = 20
"""Runs of ordinary length are all flagged from about 18 on."""


def examine(dimensions: int) -> Findings:
    return CHECK.when(dimensions > MAX_DIMENSIONS)
