"""No reference has been fitted yet."""

from mmstream.checks import Check

CHECK = Check(
    "warm-up", "The run is still in the warm-up from which the grid is fitted. Run for some thousands of steps."
)
