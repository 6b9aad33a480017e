"""A bounded record of a run's estimates, and the forecast that follows from it."""

import math
from dataclasses import asdict
from typing import Any

from mmstream.results import Estimate
from mmstream.tally.saved import with_tuples

LIMIT = 400


class History:
    """Estimates in order of N. When full, those that crowd their neighbours on a log scale are dropped."""

    def __init__(self) -> None:
        self.estimates: list[Estimate] = []

    def add(self, estimate: Estimate) -> None:
        kept = self.estimates
        if kept and kept[-1].draws == estimate.draws:
            kept.pop()
        kept.append(estimate)
        if len(kept) > LIMIT:
            del kept[min(range(1, LIMIT), key=lambda i: (kept[i + 1].draws + 1) / (kept[i - 1].draws + 1))]

    def forecast(self, latest: Estimate, half_width: float, tolerance: float) -> float | None:
        """Return the number of draws at which the anytime half-width should reach the tolerance.

        The error falls as 1/N while repeats are rare, and later about as slowly as 1/√N. The power is read off
        the last fourfold growth of the run, and for the distance ahead is averaged with the slower law.
        """
        if not (math.isfinite(half_width) and 0 < latest.stderr < math.inf):
            return None
        if half_width <= tolerance:
            return float(latest.draws)
        earlier = [e for e in self.estimates if 0 < e.draws <= latest.draws / 3 and 0 < e.stderr < math.inf]
        power = 0.75
        if earlier:
            power = math.log(earlier[-1].stderr / latest.stderr) / math.log(latest.draws / earlier[-1].draws)
        return latest.draws * (half_width / tolerance) ** (1 / min(max(power, 0.55), 1.0))

    def dump(self) -> list[dict[str, Any]]:
        return [asdict(estimate) for estimate in self.estimates]

    def restore(self, data: list[dict[str, Any]]) -> None:
        self.estimates = [Estimate(**with_tuples(entry)) for entry in data]
