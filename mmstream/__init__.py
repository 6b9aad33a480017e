"""Live log Z and unseen mass from a running sampler."""

from mmstream.accumulator import MassAccumulator
from mmstream.errors import CheckpointError, InputError, MassConflictError, MergeError
from mmstream.interrupts import uninterrupted
from mmstream.monitor import Monitor
from mmstream.posterior.result import Posterior
from mmstream.results import Estimate, Mean, SeenState
from mmstream.summary import Summary, state_shard
from mmstream.tracking import track

__version__ = "0.1.0"

__all__ = [
    "CheckpointError",
    "Estimate",
    "InputError",
    "MassAccumulator",
    "MassConflictError",
    "Mean",
    "MergeError",
    "Monitor",
    "Posterior",
    "SeenState",
    "Summary",
    "state_shard",
    "track",
    "uninterrupted",
]
