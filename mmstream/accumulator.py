"""``MassAccumulator``: checks input, and passes it and every question on to the references."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mmstream.checks import Finding, Findings, caveat, distinct
from mmstream.errors import InputError, MergeError, quote
from mmstream.inputs import pending
from mmstream.inputs.batch import chain_label, make_batch
from mmstream.inputs.log_prob import LogProb, check_calls
from mmstream.inputs.options import check_interval, one_of
from mmstream.inputs.settings import Settings
from mmstream.persistence import checkpoint, merging, migrations
from mmstream.persistence.interrupts import uninterrupted
from mmstream.priors.normalising import PriorQuestions
from mmstream.references.census import Census
from mmstream.references.modes.refining import refined
from mmstream.references.panel import Panel, methods
from mmstream.references.protocol import Request
from mmstream.references.seen.questions import StateQuestions
from mmstream.results import Estimate
from mmstream.tally.record import Record
from mmstream.tally.states import freeze

_IMMUTABLE = frozenset({int, str, bytes, bool, np.int64, np.int32, np.uint64})
_FLOATS = frozenset({float, np.float64})
_INF = math.inf
_LIMIT = pending.LIMIT


class MassAccumulator(Census, StateQuestions, PriorQuestions):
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
    full_support
        The states are rows of whole numbers, and every combination of their columns' values has some mass. Then
        states need not repeat.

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
        full_support: bool = False,
    ) -> None:
        options = {name: value for name, value in locals().items() if name != "self"}
        self._adopt(Panel(Record(Settings.checked(**options))))

    def _adopt(self, panel: Panel) -> None:
        self._panel = panel
        self._pending: list[Any] = []
        self._plain = not panel.record.settings.components and not panel.census.has_log_x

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
        queue = self._pending
        offset = self._offset() + len(queue) // pending.FIELDS
        mass = pending.checked_mass(self._panel.record.settings, offset, state, log_p, log_x, log_r)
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
        return self._panel.record.draws + self._panel.record.skipped

    def _add(self, offset: int, *arguments: Any) -> None:
        self._panel.add(make_batch(self._panel.record.settings, offset, *arguments))

    def _settled(self) -> Panel:
        if self._pending:
            with uninterrupted():
                pending.drain(self._pending, self._offset(), bool(self._panel.record.settings.components), self._add)
        return self._panel

    def discard(self) -> None:
        """Trust none of the draws so far, as after a burn-in or a change of target.

        They still count in ``N``, and are never scored and raise no flag. Caveats stay.
        """
        self._settled().discard()

    @property
    def options(self) -> dict[str, Any]:
        """The constructor's arguments: ``MassAccumulator(**acc.options)`` is an empty one like this."""
        return asdict(self._panel.record.settings)

    @property
    def findings(self) -> Findings:
        """What checks from outside have found, such as a plugin's. Every result carries them."""
        return self._panel.record.findings

    @findings.setter
    def findings(self, findings: Sequence[Finding]) -> None:
        if not (isinstance(findings, list | tuple) and all(isinstance(found, Finding) for found in findings)):
            raise InputError(f"findings is {quote(findings)}; for sentences of your own, set caveats.")
        self._panel.record.findings = distinct(findings)

    @property
    def caveats(self) -> tuple[str, ...]:
        """Warnings of your own, such as a doubt about the sampler. Set it, or add to it with ``+=``.

        Every result carries them and is unreliable, also after a merge or a checkpoint.
        """
        return tuple(finding.text for finding in self.findings if not finding.is_note)

    @caveats.setter
    def caveats(self, caveats: Sequence[str]) -> None:
        if not (isinstance(caveats, list | tuple) and all(isinstance(text, str) for text in caveats)):
            raise InputError(f"caveats is {quote(caveats)}; give a list of sentences, or () for none.")
        read = {finding.text: finding for finding in self.findings}  # what ``+=`` has read keeps its code
        notes = [finding for finding in self.findings if finding.is_note]
        self.findings = [*(read.get(text) or caveat.CHECK(text=text) for text in caveats), *notes]

    def estimate(
        self, method: str = "auto", *, level: float = 0.95, inclusion: str = "fixed", anytime: bool = False
    ) -> Estimate:
        """Estimate log Z. Lack of data gives an unreliable estimate, never an error.

        Parameters
        ----------
        method
            ``"auto"`` takes ``"ipw"`` for independent draws and ``"recapture"`` for chains. With ``continuous`` or
            ``full_support`` it takes ``"fitted"``, unless those do as well. The others are ``"rb-approx"``,
            ``"rb-exact"``, those with ``"-count"``, ``"good-turing"``, ``"good-toulmin"``, and those with ``"-rb"``.
        level
            The coverage of the interval.
        inclusion
            ``"fixed"`` for a sample of fixed size, or ``"poisson"``.
        anytime
            Make the interval hold at all times at once, so that it survives stopping when it looks good.
        """
        return self._estimate(Request(method, inclusion), level, anytime)

    def _estimate(self, request: Request, level: float, anytime: bool) -> Estimate:
        one_of("method", request.method, methods())
        check_interval(level, request.inclusion)
        return self._settled().estimate(request, level, anytime)

    def refine(
        self,
        log_prob: Callable[[Any], Any],
        calls: int = 10_000,
        vectorize: bool = False,
        pool: Any = None,
        seed: int | None = 0,
        level: float = 0.95,
    ) -> Estimate:
        """Estimate log Z by the bridge, and search for missed modes, with calls of log p. The accumulator is unchanged.

        Parameters
        ----------
        log_prob
            The function whose values the draws came with. It takes a point or a row, and returns -inf where p is 0.
        calls
            The most points that it is given.
        vectorize
            It takes an array with a point in each row, and returns a value for each.
        pool
            Any object with a ``map`` method, to share out the calls.
        seed
            For the new points.
        level
            The coverage of the interval.
        """
        function, panel = LogProb(log_prob, vectorize, pool), self._settled()
        check_calls(calls, seed)
        check_interval(level, "fixed")
        fit, _ = refined(panel, function, int(calls), np.random.default_rng(seed), quick=False)
        return panel.report(fit, level)

    def merge(self, other: "MassAccumulator") -> Self:
        """Return a new accumulator that holds this run and another of the same target."""
        if not isinstance(other, MassAccumulator):
            raise MergeError(f"only a MassAccumulator can be merged, not {quote(other)}.")
        merged = object.__new__(type(self))
        merged._adopt(merging.merge(self._settled(), other._settled()))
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
        restored._adopt(Panel.restored(migrations.accumulator(data)))
        return restored

    def __getstate__(self) -> dict[str, Any]:
        return self._settled().dump()

    def __setstate__(self, data: dict[str, Any]) -> None:
        # The arrays may be shared with the original, or be read-only network buffers.
        vars(self).update(vars(self._restored(copy.deepcopy(data))))

    def __repr__(self) -> str:
        return f"<MassAccumulator of {self.N:,} draws of {self.M:,} states>"
