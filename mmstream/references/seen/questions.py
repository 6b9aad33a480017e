"""The questions that only the states seen can answer."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmstream._types import Floats
from mmstream.errors import InputError, quote
from mmstream.estimators.analysis import Analysis
from mmstream.inputs.options import check_interval
from mmstream.posterior.result import Posterior
from mmstream.references.fitted.reference import FittedReference
from mmstream.references.modes import total
from mmstream.references.panel import Panel
from mmstream.references.protocol import Request
from mmstream.references.seen import queries
from mmstream.references.seen.reference import SeenReference
from mmstream.results import Estimate, Mean, SeenState
from mmstream.summary import Summary
from mmstream.tally.keys import state_keys
from mmstream.tally.state_tally import StateTally
from mmstream.tally.states import HEAVIEST


class StateQuestions(ABC):
    """The part of ``MassAccumulator`` that is for discrete states alone."""

    @abstractmethod
    def _settled(self) -> Panel:
        """Return the references, with the buffered draws in them."""

    def _analysed(self, purpose: str) -> Analysis:
        return self._settled().one(SeenReference, purpose).analysis

    def _counted(self, purpose: str) -> StateTally:
        return self._settled().one(SeenReference, purpose).census

    def count(self, state: Any) -> int:
        """Return how often a state was drawn."""
        table = self._counted("count").table
        index = int(table.find(*state_keys([state]))[0])
        return int(table.counts[index]) if index >= 0 else 0

    def heaviest(self, n: int = 10) -> list[SeenState]:
        """Return the ``n`` heaviest states seen, as (state, log_p, count); beyond 100 needs ``keep_states``."""
        tally = self._counted("heaviest")
        if not (isinstance(n, Integral) and n >= 0):
            raise InputError(f"n is {quote(n)}; give a whole number, 0 or more.")
        table, states = tally.table, tally.store.heaviest
        if min(n, table.size) > HEAVIEST:
            if not tally.settings.keep_states:
                raise InputError(f"only the {HEAVIEST} heaviest states are kept; for more, pass keep_states=True.")
            every = list(tally.store)
            states = {index: every[index] for index in np.argsort(-table.log_masses, kind="stable")[:n].tolist()}
        return [SeenState(s, float(table.log_masses[i]), int(table.counts[i])) for i, s in list(states.items())[:n]]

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
        panel, request = self._settled(), Request()
        plain = queries.mean(self._analysed("mean"), f)
        split = panel.splitter.mend(panel.choose(request).fit(request), request)
        if split is None or not total.sound(split.fit):
            return plain
        whole = panel.one(FittedReference, "mean")
        given = whole.space.given(whole.samples, False)
        parts = (part.panel.one(SeenReference, "mean").analysis for part in split.parts)
        means = [queries.mean(part, lambda row: f(given(row[None])[0])) for part in parts]
        return total.averaged(means, split.fits, panel.record.around(split.fit.findings))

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
        check_interval(level, inclusion)
        fit = queries.anchored(self._analysed("anchored"), component, log_total, gamma, method, inclusion)
        return self._settled().report(fit, level)

    def components(
        self, *, anchor: tuple[int, float] | None = None, level: float = 0.95, inclusion: str = "fixed"
    ) -> list[Estimate]:
        """Estimate log R(j) for every component of a mixture; ``anchor`` is (j, known log R(j))."""
        check_interval(level, inclusion)
        fits = queries.components(self._analysed("components"), anchor, inclusion)
        return [self._settled().report(fit, level) for fit in fits]

    def posterior(self, method: str = "mixed") -> Posterior:
        """Return the distribution of log Z under the paper's Gamma model of the masses.

        It holds only where that model does: see its ``warnings``. The methods are ``"mixed"``,
        ``"mixed-profile"``, ``"bayes"``, ``"profile"``, ``"mle"`` and ``"moments-a"``, ``"-b"`` and ``"-c"``.
        Only ``"bayes"`` and ``"profile"`` allow for the error in α; the others' intervals are often too narrow.
        """
        analysis = self._analysed("posterior")
        return queries.posterior(analysis, method, self._settled().report(analysis.fit("auto"), 0.95))

    def summary(self) -> Summary:
        """Reduce independent draws to a ``Summary``, which adds to those of shards with no state in common."""
        return Summary(self._analysed("summary"))
