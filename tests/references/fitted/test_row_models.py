"""Every model of rows sums to 1, and draws what its density says."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from mmstream.references.fitted.lesson import Lesson
from mmstream.references.fitted.model import Model
from mmstream.references.fitted.rows import couplings, elimination, logistic, network
from mmstream.references.fitted.rows.bars import Barred, barred
from mmstream.references.fitted.rows.coding import Coding
from mmstream.references.fitted.rows.links import Links
from mmstream.references.fitted.rows.patch import patched

VALUES = [(-1, 1), (0, 1, 2), (5,), (0, 1), (3, 70, 200, -9), (0, 1), (0, 1, 2)]
STATES = np.array(list(itertools.product(*VALUES)), np.int32)


def taught(log_p, count=6000):
    rng = np.random.default_rng(0)
    rows = rng.choice(len(STATES), count, p=special.softmax(log_p))
    lesson = Lesson(STATES[rows], log_p[rows], np.arange(count) < count // 7, 1.0, 1.0, 200, rng)
    coding = Coding.of(lesson.points)
    return lesson, Links(coding, coding.encoded(lesson.points)[0], len(lesson.points))


def on_a_line(rng):
    """Each column is coupled to the next that varies."""
    codes = [np.unique(column, return_inverse=True)[1] for column in STATES.T if np.ptp(column)]
    return sum(0.5 * rng.normal(size=(4, 4))[one, other] for one, other in itertools.pairwise(codes))


def test_couplings_on_a_tree_give_p_itself():
    log_p = on_a_line(np.random.default_rng(1))
    lesson, links = taught(log_p)
    model = elimination.eliminated(links, couplings.learnt(links, lesson.log_p))
    assert model.log_density(STATES) == pytest.approx(log_p - special.logsumexp(log_p), abs=0.02)


MAKERS = {
    "logistic": lambda lesson, links: logistic.fitted(links),
    "eliminated": lambda lesson, links: elimination.eliminated(links, couplings.learnt(links, lesson.log_p)),
    "network": lambda lesson, links: network.trained(logistic.fitted(links), links, lesson.log_p, 50, lesson.rng),
    "barred": lambda lesson, links: barred(MAKERS["eliminated"](lesson, links), links, lesson),
    "patched": lambda lesson, links: patched(logistic.fitted(links), lesson),
    "balanced": lambda lesson, links: patched(logistic.fitted(links), lesson).balanced,
}


@pytest.mark.parametrize("kind", MAKERS)
def test_normalised_and_sampled_alike_after_a_reload(kind):
    rng = np.random.default_rng(2)
    log_p = on_a_line(rng) + 0.2 * rng.normal(size=len(STATES))
    log_p[(STATES[:, 0] == 1) & (STATES[:, 3] == 1) & (STATES[:, 5] == 1)] = -np.inf
    model = Model.restored(MAKERS[kind](*taught(log_p)).dump())
    assert isinstance(model, Barred) == (kind == "barred")
    masses = np.exp(model.log_density(STATES))
    assert masses.sum() == pytest.approx(1, abs=1e-4 + 4 * model.variance**0.5)
    places = {row.tobytes(): place for place, row in enumerate(STATES)}
    counts = np.bincount(
        [places[row.tobytes()] for row in model.draw(40_000, rng).astype(np.int32)], minlength=len(STATES)
    )
    assert not counts[masses == 0].any()

    def chance(masses):
        due = 40_000 * masses / masses.sum()
        return stats.chi2.sf(((counts - due)[due > 5] ** 2 / due[due > 5]).sum(), (due > 5).sum())

    assert chance(masses) > 1e-4 > chance(masses**1.2)


@settings(max_examples=30)
@given(st.lists(st.lists(st.integers(-(2**31), 2**31 - 1) | st.integers(-2, 2), min_size=3, max_size=3), min_size=1))
def test_a_coding_gives_its_rows_back(rows):
    rows = np.array(rows)
    coding = Coding.of(rows)
    bits, listed = coding.encoded(rows)
    assert listed.all()
    assert (coding.decoded(bits) == rows).all()
