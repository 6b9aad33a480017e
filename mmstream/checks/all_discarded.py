"""Every draw came before the last ``discard``."""

from mmstream.checks import Check

CHECK = Check(
    "all-discarded",
    "Every draw so far was made before the sampler was reset, and such draws are not trusted. Go on sampling.",
)
