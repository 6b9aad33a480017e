"""Independent draws that are all different."""

from mmstream.checks import Check

FOR_ROWS = (
    "Rows of whole numbers need no repeats: use refine or extra_calls, or say full_support=True if every combination "
    "of their values is possible."
)

CHECK = Check(
    "no-repeats",
    "No state has been drawn twice, so Z has a lower bound and no upper one. Draw more; if the distribution is "
    "too spread out for repeats, sample a mixture that reaches a colder temperature or a known total. " + FOR_ROWS,
)
