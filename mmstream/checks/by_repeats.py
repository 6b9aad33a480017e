"""A bridge that did no better than the repeats."""

from mmstream.checks import Check

CHECK = Check(
    "by-repeats",
    "The states repeat so often that they give a smaller error than the extra calls did, so the value is theirs.",
    note=True,
)
