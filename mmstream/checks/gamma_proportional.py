"""Masses in proportion to the base measure drive α to infinity."""

from mmstream.checks import Check

CHECK = Check(
    "gamma-proportional",
    "{cause}, so the Gamma model takes every unseen state to have the same ratio p/x and leaves no "
    "uncertainty. That is wrong unless p is proportional to x everywhere. Report the model-free estimate() instead.",
    words={"one": "Only one state was seen", "many": "The seen masses are proportional to x"},
)
