"""A model of rows, used with no calls and no promise."""

from mmstream.checks import Check

CHECK = Check(
    "no-promise",
    "This assumes that every combination of the columns' values is possible. If so, say full_support=True; if not, "
    "use refine or extra_calls.",
    note=True,
)
