"""A method for independent draws, on draws that were declared to be a chain."""

from mmstream.checks import Check

CHECK = Check(
    "declared-markov",
    "This method assumes independent draws, and these are from a Markov chain, whose rejected moves look like "
    "repeats. Use method='recapture'.",
)
