"""Put mmstream and its peers on one footing: one kind of result, one clock, one row of a table."""

import argparse
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.scoring import score
from mmstream import Estimate

COLUMNS = ["error", "error bar", "covered", "flagged", "misled", "seconds"]


def peer_estimate(log_z: float, stderr: float = math.nan, dof: float = math.inf) -> Estimate:
    """Wrap a peer's answer, with Student's 95% interval if it has an error bar. Only no answer counts as a flag."""
    reach = float(stats.t.ppf(0.975, dof)) * stderr
    finite = math.isfinite(log_z)
    interval = (log_z - reach, log_z + reach) if finite else (-math.inf, math.inf)
    return Estimate(log_z, stderr, interval, math.nan, math.nan, "peer", finite, ())


@dataclass
class Record:
    """One method's answers on one target, and the CPU time of each."""

    estimates: list[Estimate] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)

    def add(self, method: Callable[..., Estimate], *arguments: Any) -> None:
        start = time.process_time()
        self.estimates.append(method(*arguments))
        self.seconds.append(time.process_time() - start)

    def cells(self, truth: float) -> list[str]:
        result, seconds = score(self.estimates, truth), f"{np.median(self.seconds):.2g}"
        covered, flagged, misled, error, stderr = result.cells()
        if math.isinf(result.error):
            return ["no estimate", "", "", flagged, misled, seconds]
        if math.isnan(result.stderr):
            return [error, "none", "", "", "", seconds]
        checked = self.estimates[0].method != "peer" or result.flagged
        return [error, stderr, covered, flagged if checked else "", misled, seconds]


def argument_parser(description: str | None, runs: int) -> argparse.ArgumentParser:
    def count(text: str) -> int:
        if int(text) < 1:
            raise argparse.ArgumentTypeError("give 1 or more")
        return int(text)

    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--runs", type=count, default=runs, help="seeded runs of each case (default %(default)s)")
    return parser
