"""A sampler that may be stuck."""

from mmstream.checks import Check, Findings

CHECK = Check(
    "one-state",
    "Only one state has been seen, so a stuck sampler cannot be told from a distribution with one state. "
    "Check that the sampler moves.",
)


def examine(states: int, draws: int) -> Findings:
    return CHECK.when(states == 1 < draws)
