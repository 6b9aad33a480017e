import numpy as np
import pytest

from benchmarks.discrete_targets import regression, selection
from benchmarks.scoring import accumulate
from mmstream import InputError

SHIFTS = np.arange(16)


def included(state):
    return state >> SHIFTS & 1


def kept(run):
    return accumulate(run, selection().log_p[run], keep_states=True)


@pytest.mark.parametrize("kind", ["independent", "chains", "merged chains"])
def test_inclusion_probabilities_are_covered_even_those_near_one(kind):
    rng, truth = np.random.default_rng(0), regression().inclusion_probabilities
    runs = selection().sample((40, 2000), rng) if kind == "independent" else selection().walk(40, 3000, 8, rng)
    accumulators = [kept(run[:, :4]).merge(kept(run[:, 4:])) if kind == "merged chains" else kept(run) for run in runs]
    means = [accumulator.mean(included) for accumulator in accumulators]
    scores = np.array([(mean.value - truth) / mean.stderr for mean in means])
    assert np.mean([mean.reliable for mean in means]) >= 0.85
    assert (abs(scores) < 1.96).mean() >= 0.92
    assert abs(scores).max() < 6
    assert scores[:, 3:].std() > 0.7
    if kind != "independent":
        as_if_independent = np.sqrt(truth * (1 - truth) / runs[0].size)
        assert np.mean([abs(mean.value - truth) < 1.96 * as_if_independent for mean in means]) < 0.6


def test_rao_blackwellizing_beats_the_plain_average():
    runs, truth = selection().sample((20, 10_000), np.random.default_rng(1)), regression().inclusion_probabilities
    ours = np.array([kept(run).mean(included).value for run in runs])
    plain = included(runs[:, :, None]).mean(axis=1)
    assert ((ours - truth) ** 2).sum() < 0.4 * ((plain - truth) ** 2).sum()


def test_the_result_is_shaped_like_the_function_and_bad_functions_are_named():
    accumulator = kept(selection().sample(200, np.random.default_rng(2)))
    assert accumulator.mean(lambda state: 7).value == pytest.approx(7)
    assert accumulator.mean(lambda state: included(state).reshape(4, 4)).stderr.shape == (4, 4)
    for function, cause in (
        (str, "real number"),
        (lambda state: np.inf, "finite"),
        (lambda state: [0] * (state % 3), "one shape"),
    ):
        with pytest.raises(InputError, match=cause):
            accumulator.mean(function)
