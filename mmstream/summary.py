"""A few kilobytes that stand for a shard of independent draws."""

import copy
import math
from numbers import Integral

import numpy as np

from mmstream._types import Ints
from mmstream.errors import InputError, quote
from mmstream.estimators import advice
from mmstream.estimators.independent.count_fit import count_profile
from mmstream.estimators.independent.sample import LIVE_METHODS, Sample
from mmstream.estimators.intervals import Fit, finish, interval
from mmstream.inputs.batch import as_states
from mmstream.inputs.options import check_level, one_of
from mmstream.results import Estimate
from mmstream.tally.keys import mix, state_keys
from mmstream.tally.states import States
from mmstream.tally.tally import Tally


class Summary:
    """The mass spectrum of independent draws, without their states; made by ``MassAccumulator.summary``.

    Summaries add with ``+``. That is right only if **no state is in both**, as when draws are sharded by
    ``state_shard``; a summary cannot check this. To combine runs that share states, use ``merge``.

    Attributes
    ----------
    N, M
        The numbers of draws and of distinct states.
    """

    def __init__(self, tally: Tally) -> None:
        self.N, self.M = tally.draws, tally.table.size
        self._spectrum = copy.deepcopy(tally.spectrum)
        self._repeat_log_p = tally.repeat_log_p
        self._caveats = tuple(tally.caveats)
        self._profile = count_profile(tally.table.log_masses, tally.table.counts)

    def __add__(self, other: "Summary") -> "Summary":
        if not isinstance(other, Summary):
            return NotImplemented
        total = copy.deepcopy(self)
        total.N, total.M = self.N + other.N, self.M + other.M
        total._spectrum.add_spectrum(other._spectrum)
        total._repeat_log_p += other._repeat_log_p
        total._caveats = tuple(dict.fromkeys(self._caveats + other._caveats))
        stacked = np.vstack([self._profile, other._profile])
        bins, place = np.unique(stacked[:, 0], return_inverse=True)
        total._profile = np.column_stack([bins, *(np.bincount(place, column) for column in stacked.T[1:])])
        return total

    def __repr__(self) -> str:
        return f"<Summary of {self.N:,} draws of {self.M:,} states>"

    def estimate(self, method: str = "ipw", *, level: float = 0.95, inclusion: str = "fixed") -> Estimate:
        """Estimate log Z by ``"ipw"``, ``"rb-approx"`` or ``"rb-approx-count"``.

        The order of the draws is gone, so the only check of their independence is that the counts fit the masses.
        """
        one_of("method", method, ("auto", *LIVE_METHODS))
        one_of("inclusion", inclusion, ("fixed", "poisson"))
        check_level(level)
        method = "ipw" if method == "auto" else method
        if self.N == 0:
            fit = Fit(method, math.nan, -math.inf, math.nan, (advice.NO_DRAWS,))
        else:
            sample = Sample(self._spectrum.nodes(), self.N, self.M, self._repeat_log_p, self._profile)
            fit = sample.fit(method, inclusion).warned(*(advice.ONE_STATE,) * (self.M == 1 < self.N))
        return finish(fit.warned(*self._caveats), interval(fit, (1 - level) / 2), level, False, self.N, self.M)


def state_shard(states: States, shards: int) -> Ints:
    """Return a number below ``shards`` for each state: the same for equal states, in every process."""
    if not (isinstance(shards, Integral) and shards >= 1):
        raise InputError(f"shards is {quote(shards)}; give a whole number, 1 or more.")
    low, high = state_keys(as_states(states))
    return (mix(low ^ high) % np.uint64(shards)).astype(np.int64)
