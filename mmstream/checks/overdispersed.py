"""Counts that scatter more than Poisson counts do."""

import math

from mmstream.checks import Check, Findings

CHECK = Check(
    "overdispersed",
    "The counts scatter more around the masses than independent draws do. If they come from a Markov chain, pass "
    "its draws in order; if they are its holding times, say draws='markov'.",
)

SIGMAS = 3.7
"""One false alarm in 10,000 looks."""
SLACK = 10
"""It covers the long tail of a chi-square with few degrees of freedom."""


def examine(excess: float, variance: float) -> Findings:
    return CHECK.when(excess > SIGMAS * math.sqrt(max(0.0, variance)) + SLACK)
