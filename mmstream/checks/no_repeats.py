"""Independent draws that are all different."""

from mmstream.checks import Check

CHECK = Check(
    "no-repeats",
    "No state has been drawn twice, so Z has a lower bound and no upper one. Draw more; if the distribution is "
    "too spread out for repeats, sample a mixture that reaches a colder temperature or a known total.",
)
