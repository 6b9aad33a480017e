"""An estimate that is a sum over modes."""

from mmstream.checks import Check

CHECK = Check(
    "several-modes",
    "The chains sit in {count} separate modes, and log Z is the sum over those. The chains are not shared out by the "
    "modes' masses, so weight their draws by each mode's own log Z. There may be more modes, which no chain has found.",
    note=True,
)
