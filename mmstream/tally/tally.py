"""All that is kept of a stream of draws, and the one step that changes it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mmstream._types import Floats, Ints, Words
from mmstream.errors import InputError, MassConflictError, quote
from mmstream.inputs.batch import Batch
from mmstream.inputs.settings import Settings
from mmstream.persistence.interrupts import uninterrupted
from mmstream.references.grid.leans import Leans
from mmstream.tally.blocks import GROUP_BITS, GROUPS, BlockTable, Draws
from mmstream.tally.chains import Chains
from mmstream.tally.conflicts import disagreeing
from mmstream.tally.identity import Identity
from mmstream.tally.keys import state_keys
from mmstream.tally.measure import Measure
from mmstream.tally.runs import FinishedRun, Meeting
from mmstream.tally.saved import Saved, require
from mmstream.tally.spectrum import Spectrum
from mmstream.tally.states import StateStore
from mmstream.tally.table import Found, StateTable, scatter
from mmstream.tally.visits import Visits

_CHUNK = 1 << 16
_MAX_EXPANSION = 1 << 26
_PARTS = ("table", "spectrum", "blocks", "chains", "identity", "visits", "measure", "leans")


def colours_of(low: Words, high: Words) -> Floats:
    """A pseudo-random number in [-1, 1) for each key."""
    return scatter(low + np.uint64(0x2545F4914F6CDD1D), high).view(np.int64) * 2.0**-63


class Tally(Saved):
    """The statistics of the draws so far.

    Attributes
    ----------
    set_aside
        Draws from a continuous space that are not in the table: warm-up, and those of merged runs.
    repeat_log_p
        The log masses of all repeat draws, summed.
    aggregated
        Whether any draws came as counts, and so without an order.
    conflicted
        Whether a draw has been refused for its mass, since the tally was made or loaded.
    caveats
        Warnings from outside, which every result carries.
    finished, meetings
        The runs that were merged in. ``blocks`` holds only the draws made since.
    """

    FIELDS = ("draws", "skipped", "set_aside", "repeat_log_p", "aggregated", "caveats")

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.draws = self.skipped = self.set_aside = 0
        self.aggregated = self.conflicted = False
        self.caveats: list[str] = []
        self.identity = Identity()
        self.finished: list[FinishedRun] = []
        self.meetings: list[Meeting] = []
        self.restart()

    def restart(self) -> None:
        """Set the draws so far aside, and empty the tables."""
        settings = self.settings
        self.set_aside += self.draws
        self.draws = 0
        self.repeat_log_p = 0.0
        self.table = StateTable()
        self.spectrum = Spectrum()
        self.blocks = BlockTable(settings.components, settings.continuous)
        self.chains = Chains()
        self.visits = Visits()
        self.measure = Measure()
        self.leans = Leans()
        self.store = StateStore(settings.keep_states)

    def bin_new_states(self) -> None:
        """Bring the spectrum up to date with the table."""
        for start in range(self.spectrum.size, self.table.size, _CHUNK):
            self.spectrum.add(self.table.log_masses[start : start + _CHUNK].copy())

    @property
    def log_x(self) -> Floats | None:
        """The base measure of each state, if it was given state by state."""
        extras = self.table.extras
        return extras[:, -1] if len(extras) and extras.shape[1] > self.settings.components else None

    def add(self, batch: Batch) -> None:
        """Take in a batch, or raise and change nothing."""
        batch = self.ordered(batch)
        low, high = state_keys(batch.states)
        with uninterrupted():
            if len(batch):
                self._add(batch, low, high)
            self.skipped += batch.skipped

    def ordered(self, batch: Batch) -> Batch:
        """Drop counts that leave the order intact: all ones, or a Markov chain's holding times."""
        if batch.counts is None:
            return batch
        if self.settings.draws == "markov" or self.settings.continuous:
            if batch.counts.sum() > max(_MAX_EXPANSION, len(batch)):
                raise InputError(
                    f"counts of a chain are consecutive repeats, and a batch may hold {_MAX_EXPANSION:,} draws; "
                    "pass smaller batches, or use draws='independent' for aggregated counts."
                )
            return replace(batch.subset(np.repeat(np.arange(len(batch)), batch.counts)), counts=None)
        return batch if self.aggregated or (batch.counts > 1).any() else replace(batch, counts=None)

    def _add(self, batch: Batch, low: Words, high: Words) -> None:
        groups, fresh = self.chains.assign(batch.labels, batch.which)
        now = self.blocks.length << GROUP_BITS
        stamps = np.arange(now, now + len(batch) * GROUPS, GROUPS) if batch.counts is None else np.full(len(batch), now)
        stamps |= groups if batch.counts is None else 0
        size = self.table.size
        try:
            index, log_masses, stamps, new = self.intern(low, high, batch, stamps)
            self.check_masses(batch, index, log_masses)
            self.extend_measure(size)
        except BaseException:
            self.table.truncate(size)
            raise

        np.add.at(self.table.counts, index, 1 if batch.counts is None else batch.counts)
        if not self.settings.continuous:
            self.identity.add(low, high, batch.counts)
            if new.size:
                self.store.add(batch.states, new, self.table.log_masses)
        repeats = np.ones(len(batch)) if batch.counts is None else batch.counts.astype(np.float64)
        repeats[new] -= 1
        self.repeat_log_p += float(np.einsum("i,i", repeats, log_masses))
        colours = colours_of(low, high)
        if batch.counts is not None:
            self.draws += int(batch.counts.sum())
            self.aggregated = True
            if new.size:
                self.blocks.add_found(log_masses[new], colours[new])
        else:
            self.draws += len(batch)
            self.chains.adopt(fresh)
            self.blocks.prepare(len(batch), min(len(self.chains), GROUPS))
            for position, group in fresh.values():
                self.blocks.begin_chain(position, group)
            if self.settings.keep_states and self.settings.draws != "independent":
                self.visits.add(index, groups, self.blocks.length, self.blocks.shift)
            log_ratios = batch.extras[:, : self.settings.components] - batch.log_p[:, None]
            weights = leans = None
            if batch.placement is not None:
                # Capped so that squares stay finite; such a weight is flagged long before.
                weights = np.exp(np.minimum(log_masses - batch.log_p, 100.0))
                leans, colours = self.leans.add(index, batch.placement, weights)
            self.blocks.add(Draws(batch.log_p, groups, stamps, log_masses, colours, new, log_ratios, weights, leans))
        self.bin_new_states()

    def intern(self, low: Words, high: Words, batch: Batch, stamps: Ints) -> Found:
        """Look the draws up in the table, and add the unknown states."""
        if self.table.size and batch.extras.shape[1] != self.table.extras.shape[1]:
            raise InputError("log_x was given for some draws and not for others; give it for all or for none.")
        log_masses = batch.log_p if batch.placement is None else batch.placement.log_masses
        parts = []
        for start in range(0, len(low), _CHUNK):
            part = slice(start, start + _CHUNK)
            found = self.table.intern(low[part], high[part], log_masses[part], stamps[part], batch.extras[part])
            parts.append(found._replace(new=found.new + start))
        return parts[0] if len(parts) == 1 else Found(*map(np.concatenate, zip(*parts, strict=True)))

    def check_masses(self, batch: Batch, index: Ints, log_masses: Floats) -> None:
        """Refuse a known state that comes with another mass."""
        if batch.placement is not None:
            return
        columns = [("log mass", log_masses, batch.log_p)]
        for column in range(batch.extras.shape[1]):
            name = f"log_r[{column}]" if column < self.settings.components else "log_x"
            columns.append((name, self.table.extras[index, column], batch.extras[:, column]))
        for name, known, given in columns:
            if (rows := disagreeing(known, given)).size:
                first = rows[0]
                message = (
                    f"state {quote(batch.states[first])} was seen with {name} {known[first]:.10g} and now has "
                    f"{given[first]:.10g} (<draw>); a state must keep its mass. "
                    "Does the key leave out a variable that the mass depends on, or has the target changed?"
                )
                self.conflicted = True
                raise batch.refusal(rows, message, MassConflictError)

    def extend_measure(self, start: int) -> None:
        """Add the states from ``start`` on to X, U and T, unless they would take X above 1."""
        size, log_x = self.settings.log_domain_size, self.log_x
        if start == self.table.size or (size is None and log_x is None):
            return
        measure = self.measure.extended(
            -(size or 0.0) if log_x is None else log_x[start:], self.table.log_masses[start:]
        )
        if size is not None and math.log(self.table.size) > size + 1e-7:
            raise InputError(
                f"{self.table.size:,} distinct states are more than log_domain_size={size:g} allows; "
                "it must be the natural log of the number of states."
            )
        if measure.totals()[0] > 1 + 1e-4:
            raise InputError(
                f"x adds up to {measure.totals()[0]:.6g} over the states seen; "
                "log_x must be normalised to sum to 1 over all states."
            )
        self.measure = measure

    def dump(self) -> dict[str, Any]:
        data = super().dump() | {name: getattr(self, name).dump() for name in _PARTS}
        runs = [run.dump() for run in self.finished]
        return data | {"states": self.store.dump(), "finished": runs, "meetings": self.meetings}

    def restore(self, data: dict[str, Any]) -> None:
        super().restore(data)
        for name in _PARTS:
            getattr(self, name).restore(data[name])
        size = self.table.size
        self.store.restore(data["states"], size)
        self.finished = [FinishedRun.restored(run, size) for run in data["finished"]]
        self.meetings = [Meeting(*meeting) for meeting in data["meetings"]]
        require(all(isinstance(caveat, str) for caveat in self.caveats), "a caveat is not text")
        self.spectrum.check(size)
        self.blocks.check(self.settings.components, self.settings.continuous)
        self.leans.check(size)
        self.visits.check(size)
        require(size <= self.draws == self.table.counts.sum(), "the counts do not add up to N")
        require(not size or self.table.extras.shape[1] - self.settings.components in (0, 1), "columns are missing")
