import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mmstream import InputError, MassAccumulator, MergeError

dimod = pytest.importorskip("dimod")
samplers = pytest.importorskip("dwave.samplers")

from mmstream_dimod import from_sampleset  # noqa: E402

LABELS = [3, 10, "a", "b", (0, 1), (0, "x"), frozenset("pq"), 0, 1, 2, -1, "z"]


def glass(seed=0, labels=LABELS):
    rng = np.random.default_rng(seed)
    couplings = {(u, v): rng.normal(0, 0.3) for i, u in enumerate(labels) for v in labels[:i]}
    return dimod.BQM({u: rng.normal(0, 0.3) for u in labels}, couplings, 1.5, "SPIN")


def exact_log_z(bqm, beta=1.0):
    return np.logaddexp.reduce(-beta * dimod.ExactSolver().sample(bqm).record.energy)


def exact_reads(bqm, size, seed, beta=1.0):
    return samplers.TreeDecompositionSampler().sample(bqm, num_reads=size, beta=beta, seed=seed)


def annealed(bqm, size=100, **options):
    return samplers.SimulatedAnnealingSampler().sample(bqm, num_reads=size, seed=1, **options)


def rebuilt(reads, rows=slice(None), columns=slice(None)):
    """Other rows or columns of a sample set, without its info."""
    record, labels = reads.record[rows], np.arange(len(reads.variables))[columns]
    return dimod.SampleSet.from_samples(
        (record.sample[:, columns], [reads.variables[i] for i in labels.tolist()]),
        reads.vartype,
        record.energy,
        num_occurrences=record.num_occurrences,
        sort_labels=False,
    )


def metropolis(bqm, steps, seed):
    rng, labels = np.random.default_rng(seed), list(bqm.variables)
    every = 2 * (np.arange(2 ** len(labels))[:, None] >> np.arange(len(labels)) & 1) - 1
    energies, path = bqm.energies((every, labels)), [0]
    for site, slack in zip(rng.integers(len(labels), size=steps), rng.exponential(size=steps), strict=True):
        other = path[-1] ^ 1 << site
        path.append(other if energies[other] - energies[path[-1]] < slack else path[-1])
    return dimod.SampleSet.from_samples((every[path], labels), "SPIN", energies[path], sort_labels=False)


FORMS = {
    "columns": lambda reads: rebuilt(reads, columns=slice(None, None, -1)),
    "binary": lambda reads: reads.change_vartype("BINARY", inplace=False),
    "aggregated": lambda reads: reads.aggregate(),
    "sorted": lambda reads: rebuilt(reads, np.argsort(reads.record.energy)),
}


def test_matches_the_tree_decomposition_within_its_error_bar():
    scores, flagged = [], 0
    for seed in range(30):
        bqm = glass(seed, range(12))
        reads = exact_reads(bqm, 1500, seed, beta=0.8)
        accumulator = from_sampleset(reads, beta=0.8, bqm=bqm)
        estimate, best = accumulator.estimate("ipw"), accumulator.estimate()
        assert abs(best.log_z - reads.info["log_partition_function"]) < 4 * best.stderr <= 4 * estimate.stderr
        scores.append((estimate.log_z - reads.info["log_partition_function"]) / estimate.stderr)
        flagged += not estimate.reliable
    assert abs(np.mean(scores)) < 0.7
    assert 0.55 < np.std(scores) < 1.5
    assert flagged <= 2


@pytest.mark.parametrize("beta", [0.5, 1.6])
@pytest.mark.parametrize("given", [False, True])
def test_a_wrong_beta_is_flagged(beta, given):
    bqm = glass()
    assert not from_sampleset(exact_reads(bqm, 2000, 1), beta=beta, bqm=bqm if given else None).estimate().reliable


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_the_form_of_a_sample_set_does_not_matter(form):
    bqm = glass()
    first, second = exact_reads(bqm, 1000, 1), exact_reads(bqm, 1500, 2)
    changed = from_sampleset(form(first), beta=1, bqm=bqm)
    assert changed.estimate("ipw") == from_sampleset(first, beta=1).estimate()
    assert changed.estimate() == from_sampleset(first, beta=1, bqm=bqm).estimate()

    accumulator = from_sampleset(first, beta=1)
    assert from_sampleset(form(second), beta=1, accumulator=accumulator) is accumulator
    whole = dimod.concatenate([first, second])
    direct = MassAccumulator()
    direct.update_many(whole.record.sample, -whole.record.energy)
    assert sorted(accumulator.counts) == sorted(direct.counts)
    estimate = accumulator.estimate()
    assert estimate.log_z == pytest.approx(direct.estimate("ipw").log_z, abs=1e-10)
    assert estimate.reliable
    assert abs(estimate.log_z - exact_log_z(bqm)) < 4 * estimate.stderr


@pytest.mark.parametrize("size", [20, 1000])
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_sample_set_cannot_be_added_twice(form, size):
    reads = exact_reads(glass(), size, 1)
    accumulator = from_sampleset(exact_reads(glass(), 300, 2), beta=1)
    from_sampleset(reads, beta=1, accumulator=accumulator)
    with pytest.raises(MergeError, match="seed"):
        from_sampleset(form(reads), beta=1, accumulator=accumulator)
    assert size + 300 == accumulator.N


def test_small_sample_sets_may_be_equal_by_chance():
    bqm, accumulator = glass(labels="abc"), None
    for seed in range(40):
        accumulator = from_sampleset(exact_reads(bqm, 2, seed), beta=1, accumulator=accumulator)
    assert accumulator.N == 80
    assert abs(accumulator.estimate().log_z - exact_log_z(bqm)) < 0.1


def test_overlapping_sample_sets_are_flagged():
    reads = exact_reads(glass(), 1500, 1)
    accumulator = from_sampleset(rebuilt(reads, slice(1000)), beta=1)
    assert not from_sampleset(rebuilt(reads, slice(500, None)), beta=1, accumulator=accumulator).estimate().reliable


@pytest.mark.parametrize(
    ("bqm", "beta"),
    [(glass(labels=[*LABELS[:-1], "y"]), 1), (glass(labels=LABELS[1:]), 1), (glass(), 2), (glass(1), 1)],
)
def test_another_problem_or_temperature_is_refused(bqm, beta):
    accumulator = from_sampleset(exact_reads(glass(), 1000, 1), beta=1)
    with pytest.raises(MergeError):
        from_sampleset(exact_reads(bqm, 1000, 2), beta=beta, accumulator=accumulator)
    assert accumulator.N == 1000


def test_a_checkpoint_can_be_added_to(tmp_path):
    bqm = glass()
    first, second = exact_reads(bqm, 1000, 1), exact_reads(bqm, 1000, 2)
    unbroken = from_sampleset(first, beta=1)
    unbroken.save(tmp_path / "run")
    loaded = MassAccumulator.load(tmp_path / "run")
    with pytest.raises(MergeError):
        from_sampleset(first, beta=1, accumulator=loaded)
    for accumulator in (unbroken, loaded):
        from_sampleset(second, beta=1, accumulator=accumulator)
    assert loaded.estimate().log_z == pytest.approx(unbroken.estimate().log_z, abs=1e-10)
    from_sampleset(annealed(bqm, 3), beta=1, accumulator=loaded)
    assert "anneal" in loaded.estimate().warnings[0]


PROBLEMS = {
    "glass": glass(labels=range(14)),
    "frustrated": dimod.generators.ran_r(1, 12, seed=3),
    "two ground states": dimod.BQM({}, {(i, (i + 1) % 10): -1 for i in range(10)}, 0, "SPIN"),
    "one ground state": dimod.BQM(dict.fromkeys(range(10), 1.5), {(i, i + 1): -0.5 for i in range(9)}, 0, "SPIN"),
}


@pytest.mark.parametrize("bqm", PROBLEMS.values(), ids=PROBLEMS)
def test_default_annealing_is_flagged(bqm):
    reads = annealed(bqm, 300)
    assert "anneal that ended" in from_sampleset(reads, beta=1).estimate().warnings[0]
    assert not from_sampleset(rebuilt(reads), beta=1).estimate().reliable
    assert not from_sampleset(rebuilt(reads), beta=1, bqm=bqm).estimate().reliable
    assert from_sampleset(exact_reads(bqm, 1000, 1), beta=1, bqm=bqm).estimate().reliable


def test_annealing_held_at_beta_passes():
    bqm = PROBLEMS["glass"]
    reads = annealed(bqm, 1000, beta_range=(1, 1), num_sweeps=60, randomize_order=True)
    estimate = from_sampleset(reads, beta=1, bqm=bqm).estimate()
    assert estimate.reliable
    assert abs(estimate.log_z - exact_log_z(bqm)) < 4 * estimate.stderr


def test_ground_states_alone_pass_only_when_the_bqm_shows_that_nothing_else_counts():
    bqm = PROBLEMS["two ground states"]
    reads = exact_reads(bqm, 200, 1, beta=5)
    assert "ground states" in from_sampleset(reads, beta=5).estimate().warnings[0]
    estimate = from_sampleset(reads, beta=5, bqm=bqm).estimate()
    assert estimate.reliable
    assert estimate.log_z == pytest.approx(exact_log_z(bqm, 5), abs=1e-5)


def test_steepest_descent_is_flagged():
    reads = samplers.SteepestDescentSolver().sample(glass(), num_reads=200, seed=1)
    assert "steepest descent" in from_sampleset(reads, beta=1).estimate().warnings[0]


def test_a_warning_is_never_lost(tmp_path):
    bqm = PROBLEMS["one ground state"]
    flagged = from_sampleset(annealed(bqm, 5), beta=1, keep_states=True)
    healthy = from_sampleset(exact_reads(bqm, 1000, 1), beta=1, keep_states=True)
    for accumulator in (pickle.loads(pickle.dumps(flagged)), healthy.merge(flagged), flagged.merge(healthy)):
        assert "anneal" in accumulator.estimate().warnings[0]
        assert "anneal" in accumulator.mean(sum).warnings[0]
    flagged.save(tmp_path / "run")
    loaded = MassAccumulator.load(tmp_path / "run")
    for result in (loaded.estimate(), flagged.summary().estimate(), flagged.posterior()):
        assert any("anneal" in warning for warning in result.warnings)


def test_a_chain_is_flagged_unless_declared():
    bqm = glass(labels=range(13))
    chain = metropolis(bqm, 30_000, 1)
    for form in (chain, chain.aggregate(), FORMS["sorted"](chain)):
        assert not from_sampleset(form, beta=1).estimate().reliable
    estimate = from_sampleset(chain, beta=1, bqm=bqm, draws="markov").estimate()
    assert estimate.reliable
    assert abs(estimate.log_z - exact_log_z(bqm)) < 4 * estimate.stderr
    with pytest.raises(InputError, match="sorted by energy"):
        from_sampleset(FORMS["sorted"](chain), beta=1, draws="markov")


def test_integer_variables():
    values = np.random.default_rng(1).geometric(0.1, (3000, 2)) - 1
    reads = dimod.SampleSet.from_samples((values, "ab"), "INTEGER", values.sum(axis=1))
    estimate = from_sampleset(reads, beta=-np.log(0.9)).estimate()
    assert estimate.reliable
    assert abs(estimate.log_z - np.log(100)) < 4 * estimate.stderr


def test_an_empty_sample_set_has_no_estimate():
    assert np.isnan(from_sampleset(rebuilt(exact_reads(glass(), 1, 1), slice(0)), beta=1).estimate().log_z)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"beta": -1}, "inverse temperature"),
        ({"beta": np.nan}, "inverse temperature"),
        ({"draws": "auto"}, "separate reads"),
        ({"accumulator": MassAccumulator()}, "not made by from_sampleset"),
        ({"bqm": glass(1)}, "gives it"),
        ({"bqm": glass(labels="ab")}, "only one of"),
        ({"sampleset": [[1, -1]]}, "not a list"),
        ({"sampleset": dimod.SampleSet.from_samples([{"a": 0.5}], "REAL", [0.0])}, "holds the value 0.5"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        from_sampleset(**{"sampleset": exact_reads(glass(), 10, 1), "beta": 1} | options)


def test_a_missing_framework_names_the_extra():
    code = "import sys; sys.modules['dimod'] = None; import mmstream_dimod"
    assert "mmstream[dimod]" in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr


def test_example(capsys):
    names = runpy.run_path(str(Path(__file__).parents[2] / "examples/dimod_sampleset.py"), run_name="__main__")
    estimate, exact = names["accumulator"].estimate(), exact_log_z(names["bqm"], names["BETA"])
    assert estimate.reliable
    assert abs(estimate.log_z - exact) < 4 * estimate.stderr
    printed = capsys.readouterr().out
    assert f"exact         {exact:.4f}" in printed
    assert "reliable      NO" in printed
