"""``MassAccumulator``: checks input, feeds the tally and asks the estimators."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mmstream._types import Floats, Ints
from mmstream.errors import InputError, MergeError, quote
from mmstream.estimators.analysis import METHODS, Analysis
from mmstream.estimators.independent.inclusion import Root
from mmstream.inputs import pending
from mmstream.inputs.batch import chain_label, make_batch
from mmstream.inputs.options import check_level, one_of
from mmstream.inputs.settings import Settings
from mmstream.persistence import checkpoint, merging
from mmstream.persistence.interrupts import uninterrupted
from mmstream.posterior.result import Posterior
from mmstream.references.grid.reference import Continuum
from mmstream.references.seen import queries
from mmstream.results import Estimate, Mean, SeenState
from mmstream.summary import Summary
from mmstream.tally.keys import state_keys
from mmstream.tally.states import HEAVIEST, freeze
from mmstream.tally.tally import Tally

_IMMUTABLE = frozenset({int, str, bytes, bool, np.int64, np.int32, np.uint64})
_FLOATS = frozenset({float, np.float64})
_INF = math.inf
_LIMIT = pending.LIMIT


class MassAccumulator:
    """Running statistics of draws from an unnormalised distribution p, and estimates of its total Z.

    Parameters
    ----------
    draws
        ``"independent"``, ``"markov"``, or ``"auto"`` to decide from the order of the draws.
    log_domain_size
        log |D|, the log of the number of states, for a uniform base measure x.
    log_weights
        The weights log w(j) of a mixture p = Σ w(j) r(j). -inf carries a component without sampling from it.
    keep_states
        Keep every distinct state, not only the 100 heaviest. ``mean`` needs it.
    target
        A label for the distribution. A merge or resume with another label is refused.
    continuous
        The states are points of a continuous space, and ``log_p`` is a log density.
    bounds
        For a continuous space, one (low, high) pair a dimension, with None for an open end.
    discrete
        For a continuous space, the indices of the dimensions that are discrete after all.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> draws = rng.geometric(0.001, 5000)  # p(k) = 0.999**k, so Z = 999
    >>> acc = MassAccumulator()
    >>> acc.update_many(draws, draws * np.log(0.999))
    >>> low, high = acc.estimate().interval
    >>> bool(low < np.log(999) < high)
    True
    """

    def __init__(
        self,
        *,
        draws: str = "auto",
        log_domain_size: float | None = None,
        log_weights: ArrayLike | None = None,
        keep_states: bool = False,
        target: str | None = None,
        continuous: bool = False,
        bounds: Sequence[tuple[float | None, float | None] | None] | None = None,
        discrete: Sequence[int] = (),
    ) -> None:
        options = {name: value for name, value in locals().items() if name != "self"}
        self._adopt(Tally(Settings.checked(**options)))

    def _adopt(self, tally: Tally) -> None:
        self._tally = tally
        self._space = Continuum(tally.settings) if tally.settings.continuous else None
        self._pending: list[Any] = []
        self._plain = not tally.settings.components and tally.log_x is None
        self._roots: dict[str, Root] = {}
        self._analysis: Analysis | None = None

    def update(
        self,
        state: Any,
        log_p: float | None = None,
        *,
        chain: int | str = 0,
        log_x: float | None = None,
        log_r: ArrayLike | None = None,
    ) -> None:
        """Add one draw: a state with its log mass, or with ``log_r`` for a mixture.

        Draws are buffered. A state that conflicts with an earlier one is reported by a later call, at the latest
        by the next read, and costs no other draw.
        """
        mass: Any = log_p
        if not (type(mass) in _FLOATS and mass < _INF and log_x is log_r and self._plain):
            mass = self._checked_mass(state, log_p, log_x, log_r)
        if type(state) not in _IMMUTABLE:
            state = freeze(state)
        if type(chain) is not int:
            chain = chain_label(chain)
        queue = self._pending
        queue += (state, mass, chain)
        if len(queue) >= _LIMIT:
            self._settled()

    def _checked_mass(self, state: Any, log_p: Any, log_x: Any, log_r: Any) -> Any:
        tally, queue = self._tally, self._pending
        offset = self._offset() + len(queue) // pending.FIELDS
        mass = pending.checked_mass(tally.settings, offset, state, log_p, log_x, log_r)
        if queue and pending.has_log_x(queue[-2]) != (log_x is not None):
            self._settled()
        self._plain = self._plain and log_x is None
        return mass

    def update_many(
        self,
        states: Any,
        log_p: ArrayLike | None = None,
        *,
        counts: ArrayLike | None = None,
        chain: int | str | ArrayLike = 0,
        log_x: ArrayLike | None = None,
        log_r: ArrayLike | None = None,
    ) -> None:
        """Add draws in the order they were made. A refused batch changes nothing.

        Parameters
        ----------
        states
            An array whose first axis counts the draws, or any sequence of states.
        log_p
            Their unnormalised log masses. A draw at -inf is counted in ``skipped`` and nowhere else.
        counts
            How often each was drawn. Counts have no order, unless ``draws="markov"`` makes them holding times.
        chain
            The chain or walker that made the draws: one label, or one for each.
        log_x
            The log base measure of each state, normalised over all states.
        log_r
            For a mixture, in place of ``log_p``: one row of component log masses for each draw.
        """
        self._settled()
        self._add(self._offset(), states, log_p, counts, chain, log_x, log_r)

    def _offset(self) -> int:
        return self._tally.draws + self._tally.set_aside + self._tally.skipped

    def _add(self, offset: int, *arguments: Any) -> None:
        batch = make_batch(self._tally.settings, offset, *arguments)
        self._analysis = None
        if self._space is None:
            self._tally.add(batch)
        else:
            self._space.add(batch, self._tally)

    def _settled(self) -> Tally:
        """Return the tally, with the buffered draws in it."""
        if self._pending:
            with uninterrupted():
                pending.drain(self._pending, self._offset(), bool(self._tally.settings.components), self._add)
        return self._tally

    def _analysed(self, discrete_only: str | None = None) -> Analysis:
        tally = self._settled()
        if discrete_only and self._space is not None:
            raise InputError(f"{discrete_only} is for discrete states, and this accumulator has continuous=True.")
        if self._analysis is None:
            self._analysis = Analysis(tally, self._roots, self._space)
        return self._analysis

    @property
    def options(self) -> dict[str, Any]:
        """The constructor's arguments: ``MassAccumulator(**acc.options)`` is an empty one like this."""
        return asdict(self._tally.settings)

    @property
    def caveats(self) -> tuple[str, ...]:
        """Warnings of your own, such as a doubt about the sampler. Set it, or add to it with ``+=``.

        Every result carries them and is unreliable, also after a merge or a checkpoint.
        """
        return tuple(self._tally.caveats)

    @caveats.setter
    def caveats(self, caveats: Sequence[str]) -> None:
        if not (isinstance(caveats, list | tuple) and all(isinstance(caveat, str) for caveat in caveats)):
            raise InputError(f"caveats is {quote(caveats)}; give a list of sentences, or () for none.")
        self._tally.caveats = list(dict.fromkeys(caveats))

    @property
    def N(self) -> int:
        """The number of draws, without those that were skipped."""
        return self._settled().draws + self._tally.set_aside

    @property
    def M(self) -> int:
        """The number of distinct states, or of cells in a continuous space."""
        return self._settled().table.size

    @property
    def skipped(self) -> int:
        """The number of draws at log mass -inf."""
        return self._settled().skipped

    @property
    def log_V(self) -> float:
        """The log of the mass seen."""
        return self._settled().spectrum.log_seen

    @property
    def V(self) -> float:
        """The mass seen, Σ p. It overflows to inf where ``log_V`` does not."""
        return math.exp(self.log_V) if self.log_V < 709.78 else math.inf

    @property
    def X(self) -> float:
        """Σ x over the distinct states; 0 with no base measure."""
        return self._settled().measure.totals()[0]

    @property
    def U(self) -> float:
        """Σ x log p over the distinct states; 0 with no base measure."""
        return self._settled().measure.totals()[1]

    @property
    def T(self) -> float:
        """Σ x log x over the distinct states; 0 with no base measure."""
        return self._settled().measure.totals()[2]

    @property
    def log_masses(self) -> Floats:
        """A read-only copy of the distinct states' log masses, in first-seen order."""
        return _read_only(self._settled().table.log_masses)

    @property
    def counts(self) -> Ints:
        """A read-only copy of the distinct states' counts, in first-seen order."""
        return _read_only(self._settled().table.counts)

    def count(self, state: Any) -> int:
        """Return how often a state was drawn."""
        table = self._analysed("count").tally.table
        index = int(table.find(*state_keys([state]))[0])
        return int(table.counts[index]) if index >= 0 else 0

    def heaviest(self, n: int = 10) -> list[SeenState]:
        """Return the ``n`` heaviest states seen, as (state, log_p, count); beyond 100 needs ``keep_states``."""
        tally = self._analysed("heaviest").tally
        if not (isinstance(n, Integral) and n >= 0):
            raise InputError(f"n is {quote(n)}; give a whole number, 0 or more.")
        table, states = tally.table, tally.store.heaviest
        if min(n, table.size) > HEAVIEST:
            if not tally.settings.keep_states:
                raise InputError(f"only the {HEAVIEST} heaviest states are kept; for more, pass keep_states=True.")
            every = list(tally.store)
            states = {index: every[index] for index in np.argsort(-table.log_masses, kind="stable")[:n].tolist()}
        return [SeenState(s, float(table.log_masses[i]), int(table.counts[i])) for i, s in list(states.items())[:n]]

    def estimate(
        self, method: str = "auto", *, level: float = 0.95, inclusion: str = "fixed", anytime: bool = False
    ) -> Estimate:
        """Estimate log Z. Lack of data gives an unreliable estimate, never an error.

        Parameters
        ----------
        method
            ``"auto"`` takes ``"ipw"`` for independent draws and ``"recapture"`` for chains. The others are
            ``"rb-approx"``, ``"rb-exact"``, those with ``"-count"``, ``"good-turing"``, ``"good-toulmin"``, and
            those with ``"-rb"``.
        level
            The coverage of the interval.
        inclusion
            ``"fixed"`` for a sample of fixed size, or ``"poisson"``.
        anytime
            Make the interval hold at all times at once, so that it survives stopping when it looks good.
        """
        one_of("method", method, METHODS)
        _check(level, inclusion)
        analysis = self._analysed(None if method in ("auto", "recapture") else f"method={method!r}")
        return analysis.report(analysis.fit(method, inclusion), level, anytime)

    def expected_counts(self, *, exact: bool = True) -> Floats:
        """Return v(i;S), each state's expected count given the states seen and N, in first-seen order.

        It assumes independent draws. ``exact=False`` gives the saddle-point approximation.
        """
        from mmstream.estimators.independent.exact_counts import approximate_counts

        analysis = self._analysed("expected_counts")
        tally = analysis.tally
        return analysis.exact_counts.copy() if exact else approximate_counts(tally.table.log_masses, tally.draws)

    def expected_frequency(self, k: int) -> float:
        """Return E(Φk), the exact expected number of states drawn k times, given the states seen and N."""
        from mmstream.estimators.independent.exact_counts import expected_frequency

        tally = self._analysed("expected_frequency").tally
        return expected_frequency(tally.table.log_masses, tally.draws, k)

    def mean(self, f: Callable[[Any], ArrayLike]) -> Mean:
        """Average ``f(state)``, a number or an array, under p/Z. It needs ``keep_states=True``."""
        return queries.mean(self._analysed("mean"), f)

    def anchored(
        self,
        component: int = 0,
        *,
        log_total: float,
        gamma: float | str = "auto",
        method: str = "ipw",
        level: float = 0.95,
        inclusion: str = "fixed",
    ) -> Estimate:
        """Estimate a mixture's log Z with the help of a component whose total is known.

        Parameters
        ----------
        component, log_total
            The component j, and its known log R(j).
        gamma
            The weight of that anchor against the repeats: 1 is the harmonic mean, 0 ignores the anchor, and
            ``"auto"`` gives the least variance.
        method
            The harmonic mean's form: ``"ipw"``, or with ``gamma=1`` also ``"plain"`` or ``"rb-exact"``.
        """
        _check(level, inclusion)
        return queries.anchored(self._analysed("anchored"), component, log_total, gamma, method, level, inclusion)

    def components(
        self, *, anchor: tuple[int, float] | None = None, level: float = 0.95, inclusion: str = "fixed"
    ) -> list[Estimate]:
        """Estimate log R(j) for every component of a mixture; ``anchor`` is (j, known log R(j))."""
        _check(level, inclusion)
        return queries.components(self._analysed("components"), anchor, level, inclusion)

    def posterior(self, method: str = "mixed") -> Posterior:
        """Return the distribution of log Z under the paper's Gamma model of the masses.

        It holds only where that model does: see its ``warnings``. The methods are ``"mixed"``,
        ``"mixed-profile"``, ``"bayes"``, ``"profile"``, ``"mle"`` and ``"moments-a"``, ``"-b"`` and ``"-c"``.
        Only ``"bayes"`` and ``"profile"`` allow for the error in α; the others' intervals are often too narrow.
        """
        return queries.posterior(self._analysed("posterior"), method)

    def summary(self) -> Summary:
        """Reduce independent draws to a ``Summary``, which adds to those of shards with no state in common."""
        return Summary(self._analysed("summary").tally)

    def merge(self, other: "MassAccumulator") -> Self:
        """Return a new accumulator that holds this run and another of the same target."""
        if not isinstance(other, MassAccumulator):
            raise MergeError(f"only a MassAccumulator can be merged, not {quote(other)}.")
        merged = object.__new__(type(self))
        merged._adopt(merging.merge(self._analysed(), other._analysed()))
        return merged

    def save(self, path: checkpoint.StrPath) -> None:
        """Write a checkpoint, in one step. It replaces only an empty file or another checkpoint."""
        checkpoint.write(path, {"accumulator": self.__getstate__()})

    @classmethod
    def load(cls, path: checkpoint.StrPath) -> Self:
        """Read a checkpoint written by ``save`` or by a ``Monitor``."""
        with checkpoint.damage_reported(path):
            return cls._restored(checkpoint.read(path)["accumulator"])

    @classmethod
    def _restored(cls, data: dict[str, Any]) -> Self:
        restored = object.__new__(cls)
        tally = Tally(Settings.checked(**data["settings"]))
        tally.restore(data["tally"])
        restored._adopt(tally)
        if restored._space is not None:
            restored._space.restore(data["space"])
        return restored

    def __getstate__(self) -> dict[str, Any]:
        tally = self._settled()
        return {
            "settings": self.options,
            "tally": tally.dump(),
            "space": self._space and self._space.dump(),
        }

    def __setstate__(self, data: dict[str, Any]) -> None:
        # The arrays may be shared with the original, or be read-only network buffers.
        vars(self).update(vars(self._restored(copy.deepcopy(data))))

    def __repr__(self) -> str:
        return f"<MassAccumulator of {self.N:,} draws of {self.M:,} states>"


def _check(level: float, inclusion: str) -> None:
    check_level(level)
    one_of("inclusion", inclusion, ("fixed", "poisson"))


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    array = array.copy()
    array.flags.writeable = False
    return array
