"""A method for chains, on counts."""

from mmstream.checks import Check

CHECK = Check(
    "unordered",
    "Some draws came as counts, which have no order, and recapture needs one. "
    "Use method='ipw' if they are independent; if the counts are a chain's holding times, say draws='markov'.",
)
