"""Feed draws to an accumulator, score estimates against the truth, and print tables."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mmstream import Estimate, MassAccumulator


def accumulate(states: np.ndarray, log_p: np.ndarray, labelled: bool = True, **options: Any) -> MassAccumulator:
    """Take in draws; ``log_p`` is (draw,), or (step, walker) for chains that ran side by side."""
    accumulator = MassAccumulator(**options)
    chain = np.indices(log_p.shape)[1].ravel() if log_p.ndim == 2 and labelled else 0
    accumulator.update_many(states.reshape(log_p.size, *states.shape[log_p.ndim :]), log_p.ravel(), chain=chain)
    return accumulator


class Score(NamedTuple):
    """Shares of the runs, and the root mean square of their errors and of their error bars."""

    covered: float
    flagged: float
    misled: float
    """Not flagged, and more than twice as far from the truth as the interval reaches."""
    error: float
    stderr: float

    def cells(self) -> list[str]:
        return [*(f"{share:.0%}" for share in self[:3]), f"{self.error:.2g}", f"{self.stderr:.2g}"]


COLUMNS = ["covered", "flagged", "misled", "error", "error bar"]


def score(estimates: Iterable[Estimate], truth: float) -> Score:
    log_z, stderr, low, high, reliable = np.array([(e.log_z, e.stderr, *e.interval, e.reliable) for e in estimates]).T
    finite, slack = np.isfinite(log_z), 1e-9
    with np.errstate(invalid="ignore"):
        near = (2 * low - log_z - slack <= truth) & (truth <= 2 * high - log_z + slack)
    error, bar = (float(np.sqrt(np.mean(a[finite] ** 2))) if finite.any() else np.inf for a in (log_z - truth, stderr))
    covered = (low - slack <= truth) & (truth <= high + slack)
    return Score(covered.mean(), 1 - reliable.mean(), (reliable.astype(bool) & ~near).mean(), error, bar)


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, each row as soon as it is ready."""
    print(f"\n{title}\n\n| {' | '.join(columns)} |\n|{' --- |' * len(columns)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
