"""Measure the draws that a reliable estimate needs against the collision entropy H = -log2 Σ (p/Z)², and plot them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from benchmarks import discrete_targets
from benchmarks.discrete_targets import Table
from benchmarks.peers_scoring import argument_parser
from benchmarks.scoring import accumulate, print_table, score
from mmstream import Estimate
from mmstream.testsystems import Ising

TOLERANCE, SHARE = 0.2, 0.9
"""Enough draws make this share of the runs reliable and put them this close to log Z."""
REPEATS = float(ndtri((1 + SHARE) / 2) / TOLERANCE) ** 2
"""The repeats which that takes, if the error is 1/sqrt(repeats)."""
WALKERS, BETA, MOST_DRAWS = 16, 0.4, 2**22
CHAINS = "Metropolis chains"

Draws = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Case:
    """``draw(runs, size, rng)`` yields each run's states and log masses."""

    family: str
    name: str
    entropy: float
    log_z: float
    draw: Callable[[int, int, np.random.Generator], Iterator[Draws]]


def law(entropy: float | np.ndarray) -> float | np.ndarray:
    """N independent draws hold N² 2^-H / 2 pairs that are equal."""
    return math.sqrt(2 * REPEATS) * 2 ** (entropy / 2)


def collision_entropy(log_z: float, log_z_of_squares: float) -> float:
    return (2 * log_z - log_z_of_squares) / math.log(2)


def ising_entropy(side: int, beta: float) -> float:
    return collision_entropy(Ising(side, beta=beta).log_z, Ising(side, beta=2 * beta).log_z)


def independent(family: str, name: str, entropy: float, log_z: float, sample: Callable, log_prob: Callable) -> Case:
    def draw(runs: int, size: int, rng: np.random.Generator) -> Iterator[Draws]:
        for _ in range(runs):
            states = sample(size, rng)
            yield states, log_prob(states)

    return Case(family, name, entropy, log_z, draw)


def uniform(bits: int) -> Case:
    def sample(size: int, rng: np.random.Generator) -> np.ndarray:
        return rng.integers(2**bits, size=size)

    return independent("uniform", f"2^{bits} states", bits, bits * math.log(2), sample, lambda s: np.zeros(len(s)))


def coins(count: int, odds: float = 0.25) -> Case:
    def sample(size: int, rng: np.random.Generator) -> np.ndarray:
        return rng.random((size, count), np.float32) < odds / (1 + odds)

    log_z = count * math.log1p(odds)
    entropy = collision_entropy(log_z, count * math.log1p(odds**2))
    return independent("biased coins", f"{count} coins", entropy, log_z, sample, lambda s: s.sum(1) * math.log(odds))


def ising(side: int, beta: float) -> Case:
    model, name = Ising(side, beta=beta), f"{side}x{side}, β = {beta}"
    return independent("Ising", name, ising_entropy(side, beta), model.log_z, model.sample, model.log_prob)


def tabulated(family: str, name: str, table: Table) -> Case:
    entropy = collision_entropy(table.log_z, table.tempered(2).log_z)
    if family != CHAINS:
        return independent(family, name, entropy, table.log_z, table.sample, table.log_p.take)

    def draw(runs: int, size: int, rng: np.random.Generator) -> Iterator[Draws]:
        for states in table.walk(runs, size // WALKERS, WALKERS, rng):
            yield states, table.log_p[states]

    return Case(family, name, entropy, table.log_z, draw)


def cases() -> Iterator[Case]:
    yield from (uniform(bits) for bits in (6, 14, 22, 30))
    yield from (coins(count) for count in (16, 32, 44))
    yield from (ising(*model) for model in ((4, BETA), (6, BETA), (8, BETA), (6, 0.3)))
    for exponent in (1.1, 0.8, 0.6):
        yield tabulated("Zipf", f"exponent {exponent}", discrete_targets.zipf(1_000_000, exponent))
    for width in (12, 16, 20):
        yield tabulated("log-normal", f"2^{width} states", discrete_targets.rugged(width))
    for name in ("variable selection", "Ising 4x5", "log-normal", "uniform"):
        yield tabulated(CHAINS, name, discrete_targets.TARGETS[name]())


def draws_needed(case: Case, runs: int, rng: np.random.Generator) -> tuple[float, list[Estimate]]:
    """Return the first of two sizes in a row that are enough, and the estimates made at smaller sizes.

    Sizes grow by 2^(1/4), with new draws at each. One lucky size does not count, hence the two.
    """
    size, candidate = max(2.0 * WALKERS, law(case.entropy) / 8), None
    short: list[Estimate] = []
    while size <= MOST_DRAWS:
        estimates, failures = [], 0
        for states, log_p in case.draw(runs, round(size), rng):
            estimates.append(estimate := accumulate(states, log_p).estimate())
            failures += not (estimate.reliable and abs(estimate.log_z - case.log_z) <= TOLERANCE)
            if failures > (1 - SHARE) * runs + 1e-9:
                short, candidate = short + estimates, None
                break
        else:
            if candidate:
                return candidate, short
            candidate = size
        size *= 2**0.25
    return math.inf, short


def plot(points: list[tuple[Case, float]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.6, 4.9), dpi=110, layout="constrained")
    ax = figure.subplots()
    entropies = np.array([0, ising_entropy(16, BETA) + 5])
    measured = max(case.entropy for case, _ in points)
    ax.axvspan(measured + 1, entropies[1], color="0.95")
    ax.text(measured + 2, 20, "not measured", color="0.35")
    ax.plot(entropies, law(entropies), color="0.2", lw=1, label=rf"${law(0):.0f} \times 2^{{H/2}}$")
    for family, marker in zip(dict.fromkeys(case.family for case, _ in points), "os^DvX", strict=False):
        x, y = np.array([(case.entropy, needed) for case, needed in points if case.family == family]).T
        ax.plot(x, y, marker, ms=8 if family == CHAINS else 5.5, label=family, color="k" if family == CHAINS else None)
    for side, height, note in ((8, 3e6, ""), (16, 2e4, f"\nat least {law(ising_entropy(16, BETA)):.0e} draws")):
        entropy = ising_entropy(side, BETA)
        ax.axvline(entropy, color="#c62828", lw=0.9, ls="--", zorder=1)
        text = f"{side}x{side} Ising, β = {BETA}\nH = {entropy:.0f} bits{note.replace('e+0', 'e')}"
        ax.text(entropy + (0.7 if side == 8 else -0.7), height, text, color="#c62828", ha="right" if note else "left")
    ax.set(yscale="log", xlim=entropies, ylim=(10, 1e11), xlabel="collision entropy H (bits)", ylabel="draws needed")
    ax.set_title(f"Draws until {SHARE:.0%} of runs are reliable and within {TOLERANCE} of log Z", loc="left")
    ax.grid(color="0.88", lw=0.5)
    ax.legend(loc="upper left", fontsize="small", framealpha=1, ncols=2, title="independent draws, except the chains")
    figure.savefig(path)


def main() -> None:
    parser = argument_parser(__doc__, runs=50)
    parser.add_argument("path", nargs="?", type=Path, help="where to write the picture; it needs matplotlib")
    arguments = parser.parse_args()
    points: list[tuple[Case, float]] = []

    def rows() -> Iterator[list[str]]:
        for seed, case in enumerate(cases()):
            needed, short = draws_needed(case, arguments.runs, np.random.default_rng([3, seed]))
            points.append((case, needed))
            misled = round(score(short, case.log_z).misled * len(short)) if short else 0
            numbers = f"{case.entropy:.1f}", f"{float(f'{needed:.2g}'):,.0f}", f"{needed / 2 ** (case.entropy / 2):.0f}"
            yield [case.family, case.name, *numbers, f"{misled} of {len(short)}"]

    title = f"Draws until {SHARE:.0%} of {arguments.runs} runs are reliable and within {TOLERANCE} of log Z"
    print_table(title, ["family", "target", "H, bits", "draws", "draws / 2^(H/2)", "misled with fewer"], rows())
    marked = [(side, ising_entropy(side, BETA)) for side in (8, 16)]
    print_table(
        f"The law, {law(0):.1f} × 2^(H/2), for the Ising model at β = {BETA}",
        ["lattice", "H, bits", "draws"],
        ([f"{side}x{side}", f"{entropy:.1f}", f"{law(entropy):.2g}"] for side, entropy in marked),
    )
    if arguments.path:
        plot(points, arguments.path)


if __name__ == "__main__":
    main()
