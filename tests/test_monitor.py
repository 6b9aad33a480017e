"""Monitor and track: what is refreshed when, what is shown, and where a run stops."""

import math
import pickle
import re
from collections import Counter
from itertools import islice
from signal import SIGINT, getsignal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from checkpoints.kinds import OPTIONS, assert_same, begun, observed, stream
from mmstream import InputError, MassAccumulator, MassConflictError, Monitor, track, uninterrupted


def geometric(seed=0):
    """Independent draws for ever, with Z = 99."""
    rng = np.random.default_rng(seed)
    while True:
        for state in rng.geometric(0.01, 256).tolist():
            yield state, state * math.log(0.99)


def independent():
    return MassAccumulator(draws="independent")


@pytest.mark.parametrize("kind", OPTIONS)
def test_a_monitor_changes_nothing(kind):
    plain, monitor = begun(kind), Monitor(begun(kind))
    plain.update_many(**stream(kind, 1200))
    monitor(**stream(kind, 1200))
    assert_same(observed(monitor.accumulator), observed(plain))
    assert monitor.draws == plain.N + plain.skipped


@settings(max_examples=25)
@given(st.lists(st.integers(0, 9) | st.lists(st.integers(0, 9), max_size=80), max_size=8))
def test_single_draws_and_batches_mix(calls):
    expected = Counter()
    with Monitor() as monitor:
        for call in calls:
            if isinstance(call, int):
                monitor.update(call, 0.0)
            else:
                monitor(call, [0.0] * len(call))
            expected.update([call] if isinstance(call, int) else call)
    assert monitor.accumulator.counts.tolist() == list(expected.values())


def test_callbacks_come_twice_a_second_and_once_at_the_end(clock):
    seen = []
    with Monitor(on_estimate=seen.append, method="good-turing", level=0.9) as monitor:
        monitor([], [])
        for draw in islice(geometric(), 10):
            monitor.update(*draw)
            clock[0] += 0.125
    monitor.close()
    assert [estimate.draws for estimate in seen] == [1, 5, 9, 10]
    assert (seen[-1].method, seen[-1].level) == ("good-turing", 0.9)


def test_a_callback_can_read_the_monitor_be_interrupted_and_fail(tmp_path):
    def callback(estimate):
        assert monitor.estimate().draws == estimate.draws
        assert type(getsignal(SIGINT)).__name__ != "_Block"
        raise ZeroDivisionError

    monitor = Monitor(on_estimate=callback, checkpoint=tmp_path / "a")
    with pytest.raises(ZeroDivisionError), monitor, uninterrupted():
        monitor([1, 1], [0.0, 0.0])
    assert MassAccumulator.load(tmp_path / "a").N == 2


def test_a_refused_draw_costs_no_other_and_the_monitor_still_closes(tmp_path):
    before = getsignal(SIGINT)
    with pytest.raises(MassConflictError):
        list(track([(1, 0.0), (1, 3.0), (2, 0.0)], Monitor(checkpoint=tmp_path / "a")))
    assert MassAccumulator.load(tmp_path / "a").N == 2
    assert getsignal(SIGINT) is before


def test_track_stops_at_the_first_check_within_the_tolerance():
    monitor, source = Monitor(independent(), tolerance=0.02), geometric()
    made = list(track(source, monitor))
    widths = [np.diff(past.interval)[0] / 2 if past.reliable else math.inf for past in monitor.history]
    assert monitor.done
    assert widths[-1] <= 0.02 < min(widths[:-1])
    assert monitor.history[-1].anytime
    assert [*made, next(source)] == list(islice(geometric(), monitor.draws + 1))  # no draw is made and dropped
    assert list(track(source, monitor)) == []

    monitor.tolerance = 0.01
    assert not monitor.done
    assert monitor.forecast > len(made)
    assert len(list(track(source, monitor))) == monitor.draws - len(made) > 0
    monitor.tolerance = None
    assert (monitor.done, monitor.forecast, monitor.estimate().anytime) == (False, None, False)


def test_the_stop_depends_on_neither_the_clock_nor_a_resume(clock, tmp_path):
    stop = len(list(track(geometric(), Monitor(independent(), tolerance=0.03))))
    source = geometric()
    for limit in (100, None):
        monitor = Monitor(independent(), tolerance=0.03, checkpoint=tmp_path / "a", on_estimate=id)
        for _ in track(islice(source, limit), monitor):
            clock[0] += 0.01
    assert monitor.draws == stop > 100
    assert Monitor(tolerance=0.03, checkpoint=tmp_path / "a").done


def test_an_unreliable_estimate_is_never_done():
    monitor = Monitor(tolerance=1e6)
    assert len(list(track([("stuck", 0.0)] * 500, monitor))) == 500
    assert not monitor.done


def test_track_takes_chains_and_mixtures_and_saves_on_break(tmp_path):
    monitor = Monitor(MassAccumulator(log_weights=[0, 0]), checkpoint=tmp_path / "a")
    for _, _, chain in track([("a", [0.0, 0.0], "x"), ("b", [0.0, 1.0], "y"), ("c", [0.0, 0.0], "x")], monitor):
        if chain == "y":
            break
    assert pytest.approx(3 + math.e) == MassAccumulator.load(tmp_path / "a").V


def test_bad_arguments():
    bad = [{"tolerance": value} for value in (0, -1, math.nan, math.inf, "0.1", True)]
    for options in (*bad, {"on_estimate": 3}, {"accumulator": "a.mms"}, {"method": "best"}, {"level": 95}):
        with pytest.raises(InputError, match=next(iter(options))):
            Monitor(**options)
    with pytest.raises(InputError, match="each draw must be"):
        list(track([1, 2], Monitor()))
    with pytest.raises(InputError, match="give a Monitor"):
        list(track([], MassAccumulator()))


def test_history_is_bounded_ordered_and_saved(tmp_path):
    with Monitor(independent(), checkpoint=tmp_path / "a") as monitor:
        for draw in islice(geometric(), 450):
            monitor.update(*draw)
            monitor.refresh()
    draws = [past.draws for past in monitor.history]
    assert (len(draws), draws[0], draws[-1]) == (400, 1, 450)
    assert draws == sorted(set(draws))
    assert repr(Monitor(checkpoint=tmp_path / "a").history) == repr(monitor.history)


def test_a_subclass_is_not_flushed_before_it_is_made():
    class Buffering(Monitor):
        def __init__(self):
            super().__init__(tolerance=0.1)
            self.held = [1, 2]

        def flush(self):
            held, self.held = self.held, []
            self(held, [0.0] * len(held))

    assert Buffering().estimate().draws == 2


def test_a_pickled_monitor_leaves_the_file_to_the_original(tmp_path):
    with Monitor(checkpoint=tmp_path / "a", tolerance=0.5, on_estimate=lambda estimate: None) as monitor:
        monitor([1, 1, 2], [0.0] * 3, user_state="here")
        twin = pickle.loads(pickle.dumps(monitor))
    assert (twin.draws, twin.user_state, twin.tolerance, len(twin.history)) == (3, "here", 0.5, 1)
    assert not twin.save()


def test_reprs():
    monitor = Monitor()
    assert repr(monitor) == "<Monitor: log Z unknown>"
    list(track(islice(geometric(), 300), monitor))
    assert f"{monitor.estimate():brief}" in repr(monitor)
    assert re.fullmatch(r"<table.*300 draws.*</table>", monitor._repr_html_())
