import contextlib
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mmstream import InputError, MassAccumulator, MassConflictError, MergeError
from mmstream.testsystems import Ising, Zipf

distributed = pytest.importorskip("distributed")
dd = pytest.importorskip("dask.dataframe")
pd = pytest.importorskip("pandas")

from mmstream_dask import estimate, sample  # noqa: E402

ZIPF = Zipf(50_000, exponent=0.8)


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def zipf_chunks(size=3000):
    """Workers cannot import this file, so what they run is made inside a function, which sends it by value."""
    model = ZIPF

    def draw(seed):
        ranks = model.sample(size, np.random.default_rng(seed))
        return ranks, model.log_prob(ranks)

    return draw


def one_stream(states, log_p):
    accumulator = MassAccumulator()
    accumulator.update_many(states, log_p)
    return accumulator


def table(size=20_000, seed=0):
    return pd.DataFrame(dict(zip(("rank", "log_p"), zipf_chunks(size)(seed), strict=True)))


def local(frame, partitions=5, **options):
    options = {"state": "rank", "log_p": "log_p"} | options
    return estimate(dd.from_pandas(frame.reset_index(drop=True), partitions), **options)


def assert_same(found, expected):
    assert (found.draws, found.states, found.reliable) == (expected.draws, expected.states, True)
    assert [found.log_z, found.stderr] == pytest.approx([expected.log_z, expected.stderr], abs=1e-10)


def sticky(walkers, steps, stay, seed):
    """Walkers in equilibrium that keep their state with some probability, and otherwise draw afresh."""
    rng = np.random.default_rng(seed)
    ranks = ZIPF.sample(walkers * steps, rng).reshape(steps, walkers)
    for step in range(1, steps):
        ranks[step] = np.where(rng.random(walkers) < stay, ranks[step - 1], ranks[step])
    return pd.DataFrame({"rank": ranks.ravel(), "log_p": ZIPF.log_prob(ranks.ravel())})


def test_sample_equals_one_stream_though_a_worker_is_killed(client, tmp_path):
    draw, marker = zipf_chunks(), tmp_path / "killed"

    def dying(seed):
        drawn = tmp_path / f"drawn {seed}"
        drawn.touch()
        if len(list(tmp_path.glob("drawn *"))) >= 6 and not marker.exists():
            marker.touch()
            os._exit(1)
        return draw(seed)

    merged = sample(dying, range(11), client=client)
    assert marker.exists()
    whole = one_stream(*map(np.concatenate, zip(*map(draw, range(11)), strict=True)))
    assert merged.counts.tolist() == whole.counts.tolist()
    assert_same(merged.estimate(), whole.estimate())
    assert abs(merged.estimate().log_z - ZIPF.log_z) < 4 * merged.estimate().stderr


def test_estimate_equals_one_stream_though_a_worker_is_killed_in_the_shuffle(client, tmp_path):
    draw, marker = zipf_chunks(), tmp_path / "killed"

    def partition(seed):
        with (tmp_path / "reads").open("a") as reads:
            reads.write(".")
        # The first 8 reads are the survey, so by the 14th some records have been sent to their shards.
        if (tmp_path / "reads").stat().st_size >= 14 and not marker.exists():
            marker.touch()
            os._exit(1)
        return pd.DataFrame(dict(zip(("rank", "log_p"), draw(seed), strict=True)))

    frame = dd.from_map(partition, range(8), meta=table(0))
    found = estimate(frame, state="rank", log_p="log_p", client=client)
    assert marker.exists()
    client.wait_for_workers(2, timeout=120)  # the cluster could restart the worker
    assert_same(found, one_stream(*map(np.concatenate, zip(*map(draw, range(8)), strict=True))).estimate())


def test_records_that_a_shuffle_delivers_twice_count_once(monkeypatch):
    ranks, log_p = zipf_chunks()(0)
    frame, shuffle = dd.from_pandas(pd.DataFrame({"rank": ranks, "log_p": log_p}), 3), dd.DataFrame.shuffle

    def stuttering(records, *arguments, **options):
        return shuffle(dd.concat([records, records.partitions[0]]), *arguments, **options)

    monkeypatch.setattr(dd.DataFrame, "shuffle", stuttering)
    assert_same(estimate(frame, state="rank", log_p="log_p"), one_stream(ranks, log_p).estimate())


@pytest.mark.parametrize("example", ["dask_sample", "dask_dataframe"])
def test_example(example, client, monkeypatch, capsys):
    monkeypatch.setattr("dask.distributed.Client", lambda **options: contextlib.nullcontext(client))
    runpy.run_path(str(Path(__file__).parents[2] / f"examples/{example}.py"), run_name="__main__")
    printed = capsys.readouterr().out
    log_z, stderr = map(float, re.search(r"log Z +(\S+) ± (\S+)", printed).groups())
    assert abs(log_z - float(re.search(r"exact +(\S+)", printed)[1])) < 4 * stderr
    assert "reliable      yes" in printed


@pytest.mark.parametrize(
    "seeds", [[1, 2, np.int64(1)], [1, np.random.SeedSequence(1)], [(1, 0), 1], ["a", "a"], [-1, -1]]
)
def test_equal_seeds_are_refused(seeds):
    with pytest.raises(InputError, match="are the same"):
        sample(zipf_chunks(), seeds)


def test_spawned_seeds_differ():
    assert sample(zipf_chunks(100), np.random.SeedSequence(1).spawn(3)).N == 300


def test_a_sampler_that_ignores_its_seed_is_refused():
    with pytest.raises(MergeError, match="own seed"):
        sample(lambda seed: zipf_chunks()(0), range(2))


def test_sample_takes_mixtures_and_options():
    def draw(seed):
        ranks, log_p = zipf_chunks()(seed)
        return ranks, np.column_stack([log_p, log_p])

    found = sample(draw, range(2), log_weights=[0.0, 0.0]).estimate().log_z
    assert found == pytest.approx(sample(zipf_chunks(), range(2)).estimate().log_z + np.log(2))


@pytest.mark.parametrize(
    ("draw", "seeds", "message"),
    [
        (zipf_chunks(), [], "empty"),
        (zipf_chunks(), 4, "one seed for each chunk"),
        (zipf_chunks(), [np.random.default_rng(1)], "Generator cannot be a seed"),
        (None, [1], "function of one seed"),
        (np.zeros, [2], "must return or yield"),
        (lambda seed: ([1], [np.nan]), [7], "seed 7"),
    ],
)
def test_bad_input_to_sample(draw, seeds, message):
    with pytest.raises(InputError, match=message):
        sample(draw, seeds)


@pytest.mark.parametrize(("partitions", "shards"), [(1, None), (7, 3), (3, 8)])
def test_the_layout_does_not_matter(partitions, shards):
    frame = table()
    assert_same(local(frame, partitions, shards=shards), one_stream(frame["rank"], frame["log_p"]).estimate())


def test_kinds_of_state(client):
    frame = table(4000)
    expected = one_stream(frame["rank"], frame["log_p"]).estimate()
    frame = frame.assign(text=frame["rank"].astype(str), huge=frame["rank"] // 7 + 2**62, key=frame["rank"] % 7 / 2)
    for state in ("text", ["huge", "key"]):
        assert_same(local(frame, 3, state=state, client=client), expected)


def test_rows_of_spins_in_few_states():
    model = Ising(2, beta=0.3)
    spins = model.sample(5000, np.random.default_rng(1))
    frame = pd.DataFrame(spins, columns=list("abcd")).assign(log_p=model.log_prob(spins))
    found = local(frame, state=list("abcd"), shards=20)
    assert found.reliable
    assert found.log_z == pytest.approx(model.log_z)


def test_impossible_draws_and_empty_partitions():
    frame = table()
    frame.loc[frame.index % 10 == 0, "log_p"] = -np.inf
    lazy = dd.from_pandas(frame, 4)
    found = estimate(lazy.map_partitions(lambda part: part[part.index >= 6000]), state="rank", log_p="log_p")
    assert_same(found, one_stream(frame["rank"][6000:], frame["log_p"][6000:]).estimate())
    assert np.isnan(local(frame[:0], 1).log_z)


@pytest.mark.parametrize(("walkers", "steps"), [(1, 10_000), (32, 300), (2000, 5)])
def test_a_chain_is_flagged_however_its_walkers_are_interleaved(walkers, steps):
    found = local(sticky(walkers, steps, 0.2, 1))
    assert ZIPF.log_z - found.log_z > 4 * found.stderr
    assert "come back sooner" in found.warnings[0]
    assert local(sticky(walkers, steps, 0.0, 1)).reliable


def test_a_shuffled_chain_is_flagged_by_its_counts():
    assert not local(sticky(32, 300, 0.5, 1).sample(frac=1, random_state=1)).reliable


def test_sorted_draws_are_flagged_and_pass_as_counts():
    frame = table()
    assert "pass that column as counts" in local(frame.sort_values("rank")).warnings[0]
    counted = frame.groupby(["rank", "log_p"], as_index=False).size()
    assert_same(local(counted, counts="size"), local(frame))


def test_a_partition_given_twice_is_flagged():
    frame = pd.concat([table(2000, seed) for seed in (0, 1, 2, 1)])
    assert "Partitions 1 and 3" in local(frame, 4).warnings[0]


@pytest.mark.parametrize("row", [5, 900])
def test_a_state_with_two_masses_is_refused(row):
    frame = table(1000)
    frame.loc[row] = frame["rank"][0], frame["log_p"][0] + 1
    with pytest.raises(MassConflictError, match=f"row {row + 1} of"):
        local(frame)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"state": "other"}, "no column 'other'"),
        ({"state": []}, "empty list"),
        ({"shards": 0}, "shards is 0"),
        ({"method": "recapture"}, "method"),
        ({"counts": "log_p"}, "a count is a whole number"),
        ({"log_p": "text"}, "must hold numbers"),
        ({"log_p": "missing"}, "log mass nan"),
    ],
)
def test_bad_input_to_estimate(options, message):
    with pytest.raises(InputError, match=message):
        local(table(100).assign(text="a", missing=np.nan), 2, **options)


def test_a_pandas_dataframe_is_refused():
    with pytest.raises(InputError, match="update_many"):
        estimate(table(10), state="rank", log_p="log_p")


def test_a_missing_framework_names_the_extra():
    code = "import sys; sys.modules['dask'] = None; import mmstream_dask"
    assert "mmstream[dask]" in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
