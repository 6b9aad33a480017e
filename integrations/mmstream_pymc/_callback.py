"""Watch ``pymc.sample`` as it runs."""

import copy
from typing import Any

import numpy as np
import pymc as pm

from mmstream import Estimate, InputError, Monitor, uninterrupted
from mmstream.checks import divergences, never_called, only_tuning, without
from mmstream_pymc._target import Array, Target


class Callback(Monitor):
    """A ``Monitor`` to pass as ``pm.sample(callback=...)``, whose log Z is the model's log evidence.

    It serves one call of ``pm.sample``, and leaves out the tuning draws. The chains are counted step by step
    together, however PyMC schedules them, so the count starts again each time a further chain leaves its tuning.

    Parameters
    ----------
    model
        By default, that of the enclosing ``with`` block.
    check_priors
        Refuse a model whose log density is known to lack a constant, and warn of an improper prior. If false,
        Z is the integral of the density as PyMC has it.
    keep_states, target, full_support
        As for ``MassAccumulator``.
    **options
        Those of ``Monitor``. A tolerance sets ``done``, and does not stop PyMC. ``extra_calls`` needs no ``log_prob``.
    """

    def __init__(
        self,
        model: Any = None,
        *,
        check_priors: bool = True,
        keep_states: bool = False,
        target: str | None = None,
        full_support: bool = False,
        **options: Any,
    ) -> None:
        self.__model = pm.Model.get_context(error_if_none=False) if model is None else model
        self.__target = Target(self.__model, check_priors)
        self.__terms = _terms(self.__model)
        self.__latest: dict[int, int] = {}
        self.__chains: dict[int, list[tuple[Array, float]]] = {}
        self.__steps = self.__diverged = 0
        if options.get("extra_calls"):
            options.setdefault("log_prob", self.__target.log_prob)
        super().__init__(self.__target.accumulator(keep_states, target, full_support), **options)
        self.__start = copy.deepcopy(self.accumulator)  # empty, unless a checkpoint was resumed

    def __call__(self, trace: Any, draw: Any) -> None:  # type: ignore[override]
        """Take one draw from PyMC."""
        if draw.chain not in self.__latest:
            self.__check_source(trace, draw)
        elif draw.draw_idx <= self.__latest[draw.chain]:
            raise InputError(
                "this Callback has already watched a call of pm.sample, whose data or seed it cannot compare with "
                "this one's. Make a new Callback; for one model, their accumulators can be merged."
            )
        self.__latest[draw.chain] = draw.draw_idx
        if draw.tuning:
            return
        if draw.chain not in self.__chains:
            self.__admit(draw.chain)
        self.__chains[draw.chain].append((self.__target.rows(draw.point, 1)[0], self.__target.log_p(draw.point)))
        self.__note_divergence(any(stats.get("diverging") for stats in getattr(draw, "stats", None) or ()))
        if all(len(draws) > self.__steps for draws in self.__chains.values()):
            self.__steps += 1
            for chain, draws in self.__chains.items():
                self.update(*draws[self.__steps - 1], chain=chain)

    def __note_divergence(self, diverged: bool) -> None:
        self.__diverged += diverged
        if self.__diverged:
            found = divergences.examine(self.__diverged, sum(map(len, self.__chains.values())))
            accumulator = self.accumulator
            accumulator.findings = (*self.__start.findings, *without(accumulator.findings, divergences.CHECK), *found)

    def __admit(self, chain: int) -> None:
        """Start again with one more chain.

        Fed one after another, a chain trapped in another mode could pass for the burn-in of the next.
        """
        with uninterrupted():
            self.__chains = dict(sorted((self.__chains | {chain: []}).items()))
            if self.__steps:
                self.__steps = 0
                accumulator, findings = self.accumulator, self.accumulator.findings
                accumulator.__setstate__(self.__start.__getstate__())
                accumulator.findings = findings
                # An empty batch and a fresh tolerance put the schedule of refreshes back to the start too.
                super().__call__(np.empty(0), np.empty(0))
                self.tolerance = self.tolerance

    def __check_source(self, trace: Any, draw: Any) -> None:
        sampled, target = getattr(trace, "model", None), self.__target
        shapes = {name: draw.point[name].shape for name in target.names if name in draw.point}
        changed = self.__terms != _terms(self.__model) or list(shapes.values()) != target.shapes
        if changed or (sampled is not None and sampled is not self.__model):
            raise InputError(
                "PyMC is sampling another model than this Callback was made for, or one that has changed since. "
                "Make the Callback from the finished model, just before pm.sample."
            )

    def estimate(self, method: str | None = None, **options: Any) -> Estimate:
        """Return the present estimate of the log evidence."""
        estimate = super().estimate(method, **options)
        if not self.__latest:  # any draws are a checkpoint's, and say nothing of the run that the user has in mind
            return estimate.with_findings((never_called.CHECK(), *(estimate.findings if self.draws else ())))
        return estimate if self.draws else estimate.with_findings((only_tuning.CHECK(),))


def _terms(model: Any) -> list[str]:
    return [term.name for term in (*model.basic_RVs, *model.potentials)]
