"""Immutable results."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    """An estimate of log Z."""

    log_z: float
    stderr: float
    interval: tuple[float, float]
    missing_fraction: float
    log_missing_mass: float
    method: str
    reliable: bool
    warnings: tuple[str, ...]
    level: float = 0.95
