"""Which coordinates the prior ties together. For the rest it is a product, whose integral is that of their lines."""

from collections.abc import Sequence

import numpy as np

from mmstream._types import Floats, Ints, Mask
from mmstream.priors.line import Line
from mmstream.priors.quadrature import Function

_TESTS, _CHUNK = 2048, 64
"""Half are typical of the prior, so a tie that changes 0.5% of it is missed once in 170 times. Corners show less."""
_ROUNDING, _UNDERFLOW = 1e-6, -300.0


class Coupling:
    """Tests that changing coordinates changes f by the sum of what each does alone. f is 0 at ``start``.

    Attributes
    ----------
    tied
        The coordinates for which that has failed.
    """

    def __init__(self, f: Function, start: Floats, lines: Sequence[Line], rng: np.random.Generator) -> None:
        self._f, self._start, self._lines, self._rng = f, start, lines, rng
        self.tied: Mask = np.zeros(len(start), bool)

    def grows(self, samples: Floats | None = None) -> bool:
        """Test until a long stretch passes, and tell whether more were tied. ``samples`` are of those tied so far."""
        before, passed = self.tied.copy(), 0
        while passed < _TESTS + 16 * len(before) and not self.tied.all() and len(before) > 1:
            points, changes = self._tests(before, samples)
            passed += _CHUNK
            if (failed := np.flatnonzero(self._fail(points, changes))).size:
                self.tied[self._culprits(points[failed[0]], changes[failed[0]])] = True
                passed = 0
        return bool((self.tied != before).any())

    def _tests(self, sampled: Mask, samples: Floats | None) -> tuple[Floats, Floats]:
        """Half of the points are typical, a quarter lie at edges and corners, and a quarter have one step outside."""
        rng, rows = self._rng, np.arange(_CHUNK)
        points, changes = np.tile(self._start, (_CHUNK, 1)), np.zeros((_CHUNK, len(self._start)))
        moved = rng.choice(np.flatnonzero(self.tied), _CHUNK) if self.tied.any() else -1
        leaving = np.where(rows % 4 == 3, rng.choice(np.flatnonzero(~self.tied), _CHUNK), -1)
        for index, line in enumerate(self._lines):
            picks = rng.choice(len(line.points), _CHUNK, p=line.shares)
            picks = np.where((rows % 4 > 1) & (rng.random(_CHUNK) < 0.7), -rng.integers(2, size=_CHUNK), picks)
            if self.tied[index]:  # one at a time, which stays within the support
                points[:, index] = np.where(moved == index, line.points[picks], points[:, index])
                continue
            points[:, index], changes[:, index] = line.points[picks], line.values[picks]
            if len(line.outside):
                out = np.flatnonzero(leaving == index)
                places = np.where(out % 8 == 3, min(2, len(line.outside)), len(line.outside))
                points[out, index], changes[out, index] = line.outside[rng.integers(places)], -np.inf
        if samples is not None:
            points[:, sampled] = rng.choice(samples, _CHUNK)
        return points, changes

    def _fail(self, points: Floats, changes: Floats) -> Mask:
        held = self._f(np.where(self.tied, points, self._start)) if self.tied.any() else np.zeros(len(points))
        due, found = held + changes.sum(axis=1), self._f(points)
        slack = _ROUNDING * (10 + abs(held) + abs(changes).sum(axis=1, where=changes > -np.inf))
        return (np.maximum(due, found) > _UNDERFLOW) & ~(abs(found - due) <= slack)

    def _culprits(self, point: Floats, changes: Floats) -> Ints:
        """Put back every coordinate without which the test still fails."""
        culprits = []
        for index in np.flatnonzero(~self.tied):
            simpler, fewer = point.copy(), changes.copy()
            simpler[index], fewer[index] = self._start[index], 0
            if self._fail(simpler[None], fewer[None])[0]:
                point, changes = simpler, fewer
            else:
                culprits.append(index)
        return np.array(culprits) if culprits else np.flatnonzero(~self.tied)
