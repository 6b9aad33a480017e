"""Merge the tallies of two runs of one target."""

import math
from dataclasses import replace

import numpy as np

from mmstream.errors import InputError, MassConflictError, MergeError, quote
from mmstream.estimators.analysis import Analysis
from mmstream.inputs.batch import Batch
from mmstream.inputs.settings import Settings
from mmstream.tally.identity import begin_alike
from mmstream.tally.runs import FinishedRun, Meeting
from mmstream.tally.tally import Tally, colours_of

_NAMES = {
    "log_weights": "mixture weights",
    "log_domain_size": "base measure (log_domain_size)",
    "target": "target",
    "continuous": "kind of space (continuous)",
    "bounds": "bounds",
    "discrete": "list of discrete dimensions",
}


def difference(first: Settings, second: Settings) -> str | None:
    """Say how two runs' settings show them to be of different things; a missing label matches any."""
    for field, name in _NAMES.items():
        one, other = getattr(first, field), getattr(second, field)
        if one == other or (field == "target" and None in (one, other)):
            continue
        alike = field.startswith("log_") and None not in (one, other) and np.shape(one) == np.shape(other)
        if not (alike and np.allclose(one, other, rtol=1e-12, atol=1e-12)):
            return f"another {name}: {quote(one)} against {quote(other)}"
    return None


def merge(first: Analysis, second: Analysis) -> Tally:
    """Return a new tally that holds both, with the first one's states first."""
    sides = first.tally, second.tally
    if fault := difference(sides[0].settings, sides[1].settings):
        raise MergeError(f"one run has {fault}. Only runs of one distribution can be merged.")
    runs = first.finished_runs(), second.finished_runs()
    stretches = [_stretches(side, side_runs) for side, side_runs in zip(sides, runs, strict=True)]
    _refuse_twins(*runs, begin_alike(*stretches))
    merged = Tally(_joint_settings(*sides))
    merged.skipped = sides[0].skipped + sides[1].skipped
    merged.aggregated = sides[0].aggregated or sides[1].aggregated
    merged.caveats = list(dict.fromkeys(sides[0].caveats + sides[1].caveats))
    merged.meetings = [*sides[0].meetings, *sides[1].meetings]
    replayed = sides[0].identity.replayed or sides[1].identity.replayed
    merged.identity.follow([*stretches[0], *stretches[1]], replayed)
    if merged.settings.continuous:  # the grids differ, so only the runs' results combine
        merged.set_aside = sum(side.draws + side.set_aside for side in sides)
        merged.finished = [*runs[0], *runs[1]]
        return merged
    for side, side_runs in zip(sides, runs, strict=True):
        _absorb(merged, side, side_runs)
    if merged.table.size:
        # To draws made from here on, every merged state was found at the start.
        merged.blocks.add_found(merged.table.log_masses, colours_of(*merged.table.keys))
    return merged


def _joint_settings(first: Tally, second: Tally) -> Settings:
    used = [side.settings for side in (first, second) if side.draws] or [first.settings, second.settings]
    kinds = {settings.draws for settings in used}
    return replace(
        first.settings,
        draws=next(kind for kind in ("markov", "auto", "independent") if kind in kinds),
        keep_states=all(settings.keep_states for settings in used),
        target=first.settings.target if second.settings.target is None else second.settings.target,
    )


def _stretches(side: Tally, runs: list[FinishedRun]) -> list[list[str]]:
    every = [*(run.digests for run in runs), *map(tuple, side.identity.stretches)]
    return [list(digests) for digests in dict.fromkeys(every) if digests]


def _refuse_twins(first: list[FinishedRun], second: list[FinishedRun], alike: bool) -> None:
    consequence = "Its draws would look like repeats and lower Z."
    if {run.name for run in first} & {run.name for run in second}:
        raise MergeError(f"both sides hold the same run, or a copy of its checkpoint. {consequence} Leave one out.")
    if alike:
        raise MergeError(
            f"both sides begin, or were resumed, with the same draws, so one run was made twice. {consequence} "
            "Give each run its own seed."
        )


def _absorb(merged: Tally, side: Tally, runs: list[FinishedRun]) -> None:
    table, before = side.table, merged.table.size
    if table.size == 0:
        return
    log_before = merged.spectrum.log_seen
    batch = Batch(_Names(side), table.log_masses, None, [0], 0, table.extras, 0)  # type: ignore[arg-type]
    try:
        index, log_masses, _, new = merged.intern(*table.keys, batch, np.zeros(table.size, np.int64))
        merged.check_masses(batch, index, log_masses)
        merged.extend_measure(before)
    except MassConflictError as error:
        found = str(error).split(" (draw ")[0].replace("was seen with", "has").replace("and now has", "in one run and")
        raise MergeError(f"{found} in the other, so they have different targets or base measures.") from None
    except InputError as error:
        raise MergeError(f"the runs have different base measures: {error}") from None
    merged.bin_new_states()
    shared = index < before
    if before:
        merged.meetings += [
            Meeting(float(table.counts[shared].sum()), side.draws, log_before),
            Meeting(float(merged.table.counts[index[shared]].sum()), merged.draws, side.spectrum.log_seen),
        ]
    merged.table.counts[index] += table.counts
    merged.draws += side.draws
    merged.repeat_log_p = math.fsum([merged.repeat_log_p, side.repeat_log_p, table.log_masses[shared].sum()])
    merged.store.add_store(side.store, index, new, merged.table.log_masses)
    for run in runs:
        visits = run.visits.renumbered(index) if run.visits and merged.settings.keep_states else None
        merged.finished.append(replace(run, visits=visits))


class _Names:
    """A run's states for an error message, as far as it has kept them."""

    def __init__(self, tally: Tally) -> None:
        self._kept = tally.store.heaviest

    def __getitem__(self, index: int) -> object:
        return self._kept.get(index, f"number {index + 1}")
