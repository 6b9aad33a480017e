"""Tests of whether a stream's order is that of independent draws."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import special

from mmstream._types import Floats
from mmstream.tally.blocks import BLOCKS, GROUP_BITS, OWN, BlockTable
from mmstream.tally.runs import Order
from mmstream.tally.tally import Tally

ALARM = 3e-4
_WINDOWS = np.array([0, 1, 3, 7, 15, 31])
_EARLY = 8
_PANEL = 1024

_NEAR = "states repeat soon after they are first seen more often than chance allows"
_OWN = "each chain returns to its own states more often than chance allows"
_TRACE = "log p is correlated or drifts along the stream"


def examine(tally: Tally) -> Order:
    """Return the strongest evidence against independence in the present run."""
    table = tally.blocks
    rows = table.rows
    if rows < 2:
        return Order(1.0, "", 0.0, 0.0, False)
    hits = table.hits[:rows, :, :rows]
    pooled = hits[:, 0] if table.groups == 1 else hits.sum(axis=1)
    order = _short_range(table, pooled)
    # Aggregated input is often sorted, and its first rows may all have count 1.
    others = [(_own_states(table), _OWN), (1.0 if tally.aggregated else _trace(table), _TRACE)]
    p_value, cause = min((order.p_value, order.cause), *others)
    uneven = order.uneven or (table.length == tally.draws and _scattered(tally))
    return order._replace(p_value=p_value, cause=cause, uneven=uneven)


def cause_of_dependence(orders: Sequence[Order]) -> str | None:
    """Return why the runs together do not pass as independent, or None if they do."""
    worst = min(orders)
    if worst.p_value * len(orders) < ALARM:
        return worst.cause
    excess, variance = sum(o.excess for o in orders), sum(o.variance for o in orders)
    return _NEAR if len(orders) > 1 and excess > 4 * math.sqrt(variance) + 4 else None


@lru_cache(maxsize=1)
def _near() -> Floats:
    """For each window, which (block, first block) lie within it; a last window holds everything."""
    lag = np.subtract.outer(np.arange(BLOCKS), np.arange(BLOCKS))
    return ((lag >= 1) & (lag <= np.append(_WINDOWS, BLOCKS)[:, None, None])).astype(np.float64)


def _short_range(table: BlockTable, hits: Floats) -> Order:
    """Compare the share of repeats that come soon after the first sighting with its share of the exposure.

    Given the number of repeats that is a binomial test, whatever Z is. It is made again without the first
    blocks, whose heavy states would drown the rest.
    """
    rows = len(hits)
    draws, found = table.draws[:rows].sum(axis=1), table.found[:rows].sum(axis=1)
    exposure = (draws @ _near()[:, :rows, :rows]) * found + table.inner[:rows]
    # Skewing the rows turns the diagonals into columns: skewed[a, lag] = hits[a + lag, a].
    padded = np.zeros((rows + 1) * (rows + _WINDOWS[-1] + 1))
    padded[: rows * (rows + _WINDOWS[-1])].reshape(rows, -1)[:, :rows] = hits.T
    skewed = padded[: rows * (rows + _WINDOWS[-1] + 1)].reshape(rows, -1)[:, : _WINDOWS[-1] + 1]
    repeats = np.vstack([skewed.cumsum(axis=1)[:, _WINDOWS].T, hits.sum(axis=0)])

    both = np.array([repeats, exposure])
    counts, exposures = np.stack([both.sum(axis=2), both[:, :, _EARLY:].sum(axis=2)], axis=1)
    near, total = counts[:, :-1], counts[:, -1:]
    chance = np.clip(exposures[:, :-1] / np.maximum(exposures[:, -1:], 1e-300), 0.0, 1.0)
    mean, variance = total * chance, total * chance * (1 - chance)
    excess, spread = float((near - mean)[0, 1]), float(variance[0, 1])
    doubtful = ((near - mean) ** 2 > 4 * variance) & (exposures[:, -1:] > 0) & (abs(near - mean) > 1e-6)
    if not doubtful.any():
        return Order(1.0, "", excess, spread, False)
    near, far, chance, more = (
        near[doubtful],
        (total - near)[doubtful],
        chance[doubtful],
        (near > mean)[doubtful],
    )
    tails = special.betainc(
        np.where(more, near, far), np.where(more, far, near) + 1, np.where(more, chance, 1 - chance)
    )
    too_many, too_few = (float(tails[side].min(initial=1.0)) for side in (more, ~more))
    return Order(too_many, _NEAR, excess, spread, too_few < ALARM / 10)


def _scattered(tally: Tally) -> bool:
    """Test whether the later counts of the first states seen scatter more than Poisson counts do.

    A count x of mean μ adds ((x - μ)² - x)/max(1, μ), which has mean 0 and variance 2 min(1, μ)².
    """
    log_masses, stamps = tally.table.read(np.arange(min(_PANEL, tally.table.size)))
    later = tally.table.counts[:_PANEL] - 1.0
    means = np.exp(log_masses - log_masses.max()) * (tally.draws - 1 - (stamps >> GROUP_BITS))
    if means.sum() == 0:
        return False
    means *= later.sum() / means.sum()
    excess = (((later - means) ** 2 - later) / np.maximum(means, 1.0)).sum()
    # The constant covers the long tail of a chi-square with few degrees of freedom.
    return bool(excess > 4 * math.sqrt(2 * (np.minimum(means, 1.0) ** 2).sum()) + 12)


def _own_states(table: BlockTable) -> float:
    """Test whether chains hit the states that they found themselves too often."""
    if table.groups == 1:
        return 1.0
    rows = table.rows
    found = table.found[:rows]
    shares = found / np.maximum(found.sum(axis=1, keepdims=True), 1e-300)
    earlier = np.tri(rows, k=-1)
    hits = np.einsum("bga,ba->ag", table.hits[:rows, :, :rows], earlier)
    mean, variance = float((hits * shares).sum()), float((hits * shares * (1 - shares)).sum())
    own = float((table.marks[OWN, :rows, :rows] * earlier).sum())
    if own <= mean + 1e-6 or variance <= 0:
        return 1.0
    # A Poisson tail, scaled to this variance, stays honest when the counts are small.
    return float(special.gammainc(own * mean / variance, mean**2 / variance))


def _trace(table: BlockTable) -> float:
    """Test by analysis of variance whether log p differs between stretches of the stream, or between chains."""
    rows = table.rows
    draws, scatter = table.draws[:rows], table.scatter[:rows]
    means = table.mean[:rows] - table.mean[:rows][draws > 0][-1]
    total = draws.sum()
    means = means - (draws * means).sum() / total
    sums = draws * means
    whole = float((scatter + sums * means).sum())
    if whole <= total * (1e-9 + 1e-13 * abs(table.mean[rows - 1]).max()) ** 2:
        return 1.0
    edges = np.arange(0, rows, 16)
    partitions = [
        (np.add.reduceat(sums.sum(axis=1), edges), np.add.reduceat(draws.sum(axis=1), edges)),
        (sums.sum(axis=1), draws.sum(axis=1)),
    ]
    if table.groups > 1:
        partitions += [(sums.sum(axis=0), draws.sum(axis=0)), (sums.ravel(), draws.ravel())]
    p_value = 1.0
    for part_sums, sizes in partitions:
        # A part far smaller than the rest, such as the last block, would let one outlier raise the alarm.
        large = sizes >= max(8, sizes.max() / 4)
        if (parts := int(large.sum())) > 1:
            between = float((part_sums[large] ** 2 / sizes[large]).sum())
            p_value = min(p_value, float(special.chdtrc(parts - large.all(), between * (total - 1) / whole)))
    return p_value
