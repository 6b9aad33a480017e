"""Large discrete systems with a known log Z, each with a sampler. None of them has repeats to speak of."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from itertools import combinations, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import special

from mmstream.testsystems import Field, Ising

DRAWS, CHAINS = 32_000, 32
Walk = Callable[[np.random.Generator], Iterator[np.ndarray]]


class System(NamedTuple):
    """``walk`` yields the states of ``CHAINS`` chains, of which the first ``burn_in`` are dropped."""

    log_prob: Callable[[np.ndarray], np.ndarray]
    log_z: float
    walk: Walk
    burn_in: int = 100

    def draws(self, seed: int, count: int = DRAWS) -> tuple[np.ndarray, np.ndarray]:
        """Return the states as (step, chain, column), and their log p."""
        steps = islice(self.walk(np.random.default_rng(seed)), self.burn_in, self.burn_in + count // CHAINS)
        states = np.array(list(steps))
        return states, np.array([self.log_prob(step) for step in states])


def ising(side: int, beta: float, sweeps: int) -> System:
    model = Ising(side, beta=beta)
    return System(model.log_prob, model.log_z, lambda rng: model.gibbs(rng, chains=CHAINS, sweeps=sweeps))


def of_field(field: Field, sweeps: int = 1, share: float = 1.0, log_z: float | None = None) -> System:
    def walk(rng: np.random.Generator) -> Iterator[np.ndarray]:
        return field.gibbs(rng, chains=CHAINS, sweeps=sweeps, share=share)

    return System(field.log_prob, field.log_z if log_z is None else log_z, walk, round(100 / share))


def independent(log_prob: Callable[..., np.ndarray], log_z: float, draw: Callable[..., np.ndarray]) -> System:
    """``draw(rng)`` gives ``CHAINS`` exact draws."""

    def walk(rng: np.random.Generator) -> Iterator[np.ndarray]:
        while True:
            yield draw(rng).astype(np.int8)

    return System(log_prob, log_z, walk, 0)


def uai(path: Path) -> Field:
    """Read a Markov network in the format of the UAI competitions."""
    words = iter(path.read_text(encoding="ascii").split()[1:])

    def numbers() -> list[float]:
        return [float(word) for word in islice(words, int(next(words)))]

    sizes = list(map(int, numbers()))
    scopes = [list(map(int, numbers())) for _ in range(int(next(words)))]
    with np.errstate(divide="ignore"):
        return Field(sizes, [(own, np.log(numbers()).reshape([sizes[i] for i in own])) for own in scopes])


def band(columns: int, reach: int, arity: int, values: tuple[int, ...], strength: float, count: int) -> Field:
    """Random factors, each on ``arity`` columns that lie within ``reach`` of each other before they are shuffled."""
    rng = np.random.default_rng([columns, arity])
    sizes, names = rng.choice(values, columns), rng.permutation(columns)
    scopes = (names[rng.integers(columns - reach + 1) + rng.choice(reach, arity, replace=False)] for _ in range(count))
    return Field(sizes.tolist(), [(own, strength * rng.normal(size=sizes[own])) for own in scopes])


def curie_weiss(spins: int, beta: float) -> System:
    """Every pair is coupled alike. Above β = 1 there are two phases."""
    ups = np.arange(spins + 1)
    log_masses = beta * (2 * ups - spins) ** 2 / (2 * spins) - special.betaln(ups + 1, spins - ups + 1)
    return _by_count(spins, lambda k: beta * (2 * k - spins) ** 2 / (2 * spins), log_masses - math.log(spins + 1))


def _by_count(bits: int, log_prob: Callable[[np.ndarray], np.ndarray], log_masses: np.ndarray) -> System:
    def draw(rng: np.random.Generator) -> np.ndarray:
        counts = rng.choice(bits + 1, (CHAINS, 1), p=special.softmax(log_masses))
        return rng.permuted(np.arange(bits) < counts, axis=1)

    return independent(lambda x: log_prob(np.sum(x, axis=-1, dtype=np.int64)), special.logsumexp(log_masses), draw)


def counted(bits: int, allowed: Callable[[np.ndarray], np.ndarray]) -> System:
    """Bits of equal mass, with only some numbers of ones allowed."""

    def log_prob(ones: np.ndarray) -> np.ndarray:
        return np.where(allowed(ones), 0.0, -np.inf)

    ones = np.arange(bits + 1)
    return _by_count(bits, log_prob, log_prob(ones) - special.betaln(ones + 1, bits - ones + 1) - math.log(bits + 1))


def permutations(length: int) -> System:
    def log_prob(x: np.ndarray) -> np.ndarray:
        return np.where((np.sort(x, axis=-1) == np.arange(length)).all(axis=-1), 0.0, -np.inf)

    return independent(log_prob, math.lgamma(length + 1), lambda rng: rng.random((CHAINS, length)).argsort(axis=1))


def knapsack(items: int, kept: float) -> System:
    """Subsets whose weight is within a limit, which about the share ``kept`` of all subsets are."""
    weights = np.random.default_rng(items).integers(-20, 21, items)
    shares = np.array([1.0])
    for weight in abs(weights):
        shares = (np.pad(shares, (0, weight)) + np.pad(shares, (weight, 0))) / 2
    limit = int(shares.cumsum().searchsorted(kept))
    most = limit + weights[weights < 0].sum()

    def draw(rng: np.random.Generator) -> np.ndarray:
        subsets = rng.integers(2, size=(round(4 * CHAINS / kept), items))
        return subsets[subsets @ weights <= most][:CHAINS]

    log_z = items * math.log(2) + math.log(shares[: limit + 1].sum())
    return independent(lambda x: np.where(x @ weights <= most, 0.0, -np.inf), log_z, draw)


def forbidding(field: Field, scopes: list[tuple[int, ...]]) -> Field:
    """Forbid that all the columns of a scope are 1."""
    tables = (np.where(np.indices(field.sizes[list(own)]).min(axis=0) == 1, -np.inf, 0.0) for own in scopes)
    return Field(field.sizes.tolist(), [*field.factors, *zip(scopes, tables, strict=True)])


def hard_squares(side: int) -> Field:
    lattice = Field.potts(side, colours=2, beta=0)
    return forbidding(Field([2] * lattice.ndim, []), [own for own, _ in lattice.factors])


def clauses(columns: int, arity: int, count: int) -> Field:
    soft = band(columns, 10, arity, (2,), 0.0, count)
    return forbidding(Field([2] * columns, []), [own for own, _ in soft.factors])


def dense_glass(spins: int, beta: float) -> Field:
    """Sherrington and Kirkpatrick's model."""
    rng, bond = np.random.default_rng(spins), beta / spins**0.5 * np.array([[1, -1], [-1, 1]])
    return Field([2] * spins, [(pair, rng.normal() * bond) for pair in combinations(range(spins), 2)])


LATTICES: dict[str, Callable[[], System]] = {
    "Ising 16x16, β = 0.35": lambda: ising(16, 0.35, 3),
    "Ising 32x32, β = 0.35": lambda: ising(32, 0.35, 3),
    "Ising 64x64, β = 0.35": lambda: ising(64, 0.35, 3),
    "Ising 16x16, β = 0.44": lambda: ising(16, 0.44, 10),
    "Ising 32x32, β = 0.44": lambda: ising(32, 0.44, 10),
}
STICKY: dict[str, Callable[[], System]] = {
    "spin glass 16x20, β = 0.6": lambda: of_field(Field.spin_glass((16, 20), beta=0.6), share=0.3),
    "spin glass 12x40, β = 0.9": lambda: of_field(Field.spin_glass((12, 40), beta=0.9, seed=1), sweeps=4),
    "Potts 10x30, 3 colours, β = 0.8": lambda: of_field(Field.potts((10, 30), colours=3, beta=0.8), share=0.3),
    "Potts 8x30, 4 colours, β = 1": lambda: of_field(Field.potts((8, 30), colours=4, beta=1.0)),
}
OTHERS: dict[str, Callable[[], System]] = {
    "200 columns of 2 to 5 values": lambda: of_field(band(200, 6, 2, (2, 3, 5), 0.7, 350), share=0.5),
    "120 bits, factors of three": lambda: of_field(band(120, 8, 3, (2,), 0.6, 150)),
    "400 bits, factors of three": lambda: of_field(band(400, 8, 3, (2,), 0.4, 300)),
    "22 spins, all coupled": lambda: of_field(dense_glass(22, 1.0)),
    "Curie-Weiss, 500 spins, two phases": lambda: curie_weiss(500, 1.2),
}
CONSTRAINED: dict[str, Callable[[], System]] = {
    "hard squares 14x14": lambda: of_field(hard_squares(14)),
    "4 colours on 8x12, no neighbours alike": lambda: of_field(Field.potts((8, 12), colours=4, beta=-np.inf)),
    "100 bits, 60 clauses of three": lambda: of_field(clauses(100, 3, 60)),
    "300 bits, 3 clauses of four": lambda: of_field(clauses(300, 4, 3)),
    "spin glass with one clause": lambda: of_field(forbidding(Field.spin_glass(12, beta=0.5), [(3, 50, 99)])),
    "fixed magnetisation, 100 spins": lambda: counted(100, lambda ones: ones == 50),
    "at most 55 ones in 100": lambda: counted(100, lambda ones: ones <= 55),
    "a multiple of 3 ones in 100": lambda: counted(100, lambda ones: ones % 3 == 0),
    "permutations of 12": lambda: permutations(12),
    "knapsack, half fit": lambda: knapsack(60, 0.5),
    "knapsack, 95% fit": lambda: knapsack(200, 0.95),
}
GRAPHICAL = {"CSP_12": 37.8857496, "Segmentation_13": -76.8344376}
"""Networks of the UAI 2014 competition, with log Z by exact elimination."""
_SWEEPS = {"CSP_12": 3, "Segmentation_13": 30}


@cache
def graphical(folder: Path, name: str) -> System:
    return of_field(uai(folder / "graphical" / f"{name}.uai"), _SWEEPS[name], log_z=GRAPHICAL[name])
