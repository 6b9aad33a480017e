"""Only impossible states have been drawn."""

from mmstream.checks import Check

CHECK = Check(
    "all-skipped",
    "Every draw so far has log mass -inf. Start the sampler at a possible state, or check the log mass function.",
)
