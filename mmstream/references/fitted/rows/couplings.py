"""Learn log p as a sum over columns and pairs of them, by least squares on its known values.

That is exact for Ising, Potts and other pairwise models, and needs no independent draws.
"""

from typing import NamedTuple

import numpy as np

from mmstream._types import Floats, Ints, Mask
from mmstream.references.fitted.rows.coding import Coding, fence, products
from mmstream.references.fitted.rows.links import Links

_MOST_TERMS = 7000
"""Their matrix takes 400 MB, and some seconds to solve."""
_ROWS_A_TERM, _LEAST_ROWS_A_TERM, _WORK = 2.0, 1.5, 3e10
_EXACT, _USELESS = 2e-3, 1.5
"""Spreads of what is left of log p."""
_MOST_ROUNDS, _PROGRESS = 14, 0.93


class Couplings(NamedTuple):
    """log p is about a constant + fields · x + x · pairs · x / 2 for the bits x, with an error of about ``spread``."""

    fields: Floats
    pairs: Floats
    spread: float


def learnt(links: Links, log_p: Floats) -> Couplings | None:
    """Start from the linked pairs, and add those that correlate with what is left. None if that does not succeed."""
    coding, count = links.coding, len(log_p)
    room = min(_MOST_TERMS, int(count / _LEAST_ROWS_A_TERM)) - len(links.bits)
    edges = _linked(links)
    if _term_counts(coding, edges).sum() > room:
        return None
    terms = len(links.bits) + _term_counts(coding, edges).sum() + 1
    used = min(count, round(max(_ROWS_A_TERM * terms, _WORK / terms**2)))
    rows = np.linspace(0, count - 1, used).astype(np.int64)
    system = _System(coding, links.bits if used == count else links.bits[:, rows], log_p[rows] - log_p.mean())
    room, before = min(room, int(used / _LEAST_ROWS_A_TERM) - len(links.bits)), np.inf
    for _ in range(_MOST_ROUNDS):
        system.extend(edges)
        spread = system.solve()
        if spread < _EXACT or spread > _PROGRESS * before:
            break
        before, edges = spread, system.revise(links, spread, room)
    return system.couplings(spread) if spread < _USELESS else None


def _linked(links: Links) -> Ints:
    """Return (edge, 2) columns. A link that is weak beside both its ends' strongest is mostly an echo of others."""
    tops = [max(own.values(), default=0.0) for own in links.neighbours]
    pairs = ((a, b, gain) for a, own in enumerate(links.neighbours) for b, gain in own.items() if a < b)
    return np.array([(a, b) for a, b, gain in pairs if gain > min(tops[a], tops[b]) / 50], np.int64).reshape(-1, 2)


def _term_counts(coding: Coding, edges: Ints) -> Ints:
    return coding.sizes[edges].prod(axis=1)


class _System:
    """The normal equations for 1, the bits, and the products of the bits at the two ends of each edge."""

    def __init__(self, coding: Coding, bits: Mask, log_p: Floats) -> None:
        self._coding, self._bits, self._log_p = coding, bits, log_p
        self._edges = self._ends = np.empty((0, 2), np.int64)
        self._terms = np.vstack([np.ones((1, len(log_p)), bool), bits])
        self._gram, self._first = products(self._terms), len(self._terms)
        self._solution, self._left = np.empty(0), log_p

    def extend(self, edges: Ints) -> None:
        coding, counts = self._coding, _term_counts(self._coding, edges)
        within = np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts)
        steps = np.divmod(within, coding.sizes[edges[:, 1]].repeat(counts))
        ends = coding.edges[edges].repeat(counts, axis=0) + np.column_stack(steps)
        terms = self._bits[ends[:, 0]] & self._bits[ends[:, 1]]
        across = products(self._terms, terms)
        self._gram = np.block([[self._gram, across], [across.T, products(terms)]])
        self._edges, self._ends = np.vstack([self._edges, edges]), np.vstack([self._ends, ends])
        self._terms = np.vstack([self._terms, terms])

    def solve(self) -> float:
        """Return the spread of what is left, allowing for the number of terms."""
        from scipy import linalg

        gram, pieces = self._gram.astype(np.float64), range(0, len(self._gram), 64)
        gram[np.diag_indices(len(gram))] += 1e-5
        factor = linalg.cho_factor(gram.T, overwrite_a=True, check_finite=False)
        sums = np.concatenate([self._terms[start : start + 64].astype(np.float64) @ self._log_p for start in pieces])
        self._solution, self._left = linalg.cho_solve(factor, sums, check_finite=False), self._log_p.copy()
        for start in pieces:
            self._left -= self._solution[start : start + 64] @ self._terms[start : start + 64].astype(np.float64)
        return float(np.sqrt(self._left @ self._left / max(1, len(self._left) - len(gram))))

    def revise(self, links: Links, spread: float, room: int) -> Ints:
        """Drop the edges that do nothing, and return those that look most like what is left."""
        coding, noise = self._coding, spread / np.sqrt(len(self._left))
        standard = (self._bits - links.means.astype("f4")[:, None]) / links.spreads.astype("f4")[:, None]
        varying = np.flatnonzero(coding.sizes)
        scores = np.square((standard * self._left.astype("f4")) @ standard.T)
        for axis in (0, 1):
            scores = np.maximum.reduceat(scores, coding.edges[varying], axis=axis)
        scores[tuple(varying.searchsorted(self._edges).T)] = 0
        scores = np.triu(scores, 1).ravel()
        most = min(np.count_nonzero(scores), 64 + len(self._edges) // 3)
        best = np.argpartition(-scores, most)[:most]
        edges = varying[np.column_stack(np.divmod(best[np.argsort(-scores[best])], len(varying)))]

        counts = _term_counts(coding, self._edges)
        effects = abs(self._solution[self._first :]) * links.spreads[self._ends].prod(axis=1)
        kept = np.maximum.reduceat(effects, counts.cumsum() - counts) > 2 * noise if len(counts) else counts > 0
        terms = np.append(np.ones(self._first, bool), kept.repeat(counts))
        self._edges, self._ends = self._edges[kept], self._ends[kept.repeat(counts)]
        self._terms, self._gram = self._terms[terms], self._gram[np.ix_(terms, terms)]
        return edges[_term_counts(coding, edges).cumsum() <= room - len(self._ends)]

    def couplings(self, spread: float) -> Couplings:
        """Return the solution, with a fence against the pairs of values that never came."""
        coding, whole = self._coding, np.zeros((self._first, self._first))
        whole[0, 1:], whole[tuple(1 + self._ends.T)] = self._solution[1 : self._first], self._solution[self._first :]
        for edge in self._edges:
            block = np.ix_(*(np.append(0, 1 + coding.bits_of(end[None])) for end in edge))
            whole[block] += fence(self._gram[block].astype(np.float64), *coding.sizes[edge][:, None])
        whole = whole + whole.T
        return Couplings(whole[0, 1:], whole[1:, 1:] * (abs(whole[1:, 1:]) > 1e-4), spread)
