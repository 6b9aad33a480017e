"""A chain that never comes back."""

from mmstream.checks import Check
from mmstream.checks.no_repeats import FOR_ROWS

CHECK = Check(
    "no-recaptures",
    "No state was drawn again long after it was first seen, so Z has a lower bound and no upper one. Run longer. "
    "If the draws were sorted, pass them in their original order, or as counts if they are independent. " + FOR_ROWS,
)
