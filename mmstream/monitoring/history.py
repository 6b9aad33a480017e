"""A bounded record of a run's estimates."""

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

    def dump(self) -> list[dict[str, Any]]:
        return [asdict(estimate) for estimate in self.estimates]

    def restore(self, data: list[dict[str, Any]]) -> None:
        self.estimates = [Estimate(**with_tuples(entry)) for entry in data]
