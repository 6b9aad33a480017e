"""Many states and no repeats, as when real numbers are taken for discrete states."""

import math

from mmstream.checks import Check, Findings

CHECK = Check(
    "maybe-continuous", "If the states are real-valued parameters, they will never repeat: say continuous=True."
)

MIN_STATES = 200
"""Up to here no repeats are the ordinary start of any run, and the hint would only distract."""


def examine(log_z: float, states: int) -> Findings:
    return CHECK.when(log_z == math.inf and states >= MIN_STATES)
