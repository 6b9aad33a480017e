"""A fitted density and the draws that have too little in common."""

from mmstream.checks import Check, Findings

CHECK = Check(
    "poor-overlap",
    "The estimate rests on about {terms} independent points, too few to check it, as the fitted density and the "
    "draws hardly overlap. Run longer, spend more extra calls, or reparametrise so that the posterior is more normal.",
)

MIN_TERMS = 50
"""An error of 1/√50 = 0.14 in log Z. With fewer, the error bar itself is too uncertain."""


def examine(variance: float) -> Findings:
    return CHECK.when(not variance < 1 / MIN_TERMS, terms=max(1, round(1 / variance)) if variance > 0 else 1)
