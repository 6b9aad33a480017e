"""Walkers that start anew with no reset are scored on their own as well, to show that the target is still the same.

In the joint estimate a short later run of another target looks like burn-in, and is dropped without a word.
"""

from typing import Any

from mmstream import Estimate, MassAccumulator
from mmstream.checks import Findings, target_changed
from mmstream.references.protocol import Request

_GROWTH = 1.1
"""By which the later run must grow before it is looked at again, so that many short calls stay cheap."""


class Restart:
    """The estimate from before a new start, and the draws since."""

    def __init__(self, before: Estimate, options: dict[str, Any]) -> None:
        self._before, self._since, self._looked = before, MassAccumulator(**options), 0

    def add(self, draws: dict[str, Any]) -> None:
        if self._before.draws > self._since.N:
            self._since.update_many(**draws)

    def findings(self) -> Findings:
        due = min(_GROWTH * self._looked, self._before.draws)
        if due > self._since.N:
            return ()
        self._looked = self._since.N
        return target_changed.examine_runs(self._before, self._since._estimate(Request(quick=True), 0.95, False))

    @property
    def settled(self) -> bool:
        """Whether the later run has been looked at and is too long to pass for burn-in."""
        return self._looked >= self._before.draws
