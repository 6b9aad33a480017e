"""States reach the shards as they were, whatever they are made of."""

import numpy as np
import pytest

from mmstream import InputError, MassAccumulator

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")
pd = pytest.importorskip("pandas")
pa = pytest.importorskip("pyarrow")
pq = pytest.importorskip("pyarrow.parquet")

from mmstream_dask import estimate  # noqa: E402

FIELD = 0.5
BITS = (np.random.default_rng(0).random((900, 10)) < 1 / (1 + np.exp(FIELD))).astype(np.int8)
CODES = (BITS @ 2 ** np.arange(10)).tolist()
LOG_P = -FIELD * BITS.sum(axis=1)
LOG_Z = 10 * np.log1p(np.exp(-FIELD))
LONG = np.pad(BITS, [(0, 0), (500, 514)])

IN_PARQUET = {
    "integers": CODES,
    "bytes": [code.to_bytes(2) for code in CODES],
    "bytes that end in zeros": [bytes([code // 32 + 200]) + bytes(code % 32) for code in CODES],
    "long arrays": list(LONG),
    "close floats": [np.array([1 + code * 1e-13, 0.5]) for code in CODES],
    "strings": [f"é... {code // 4}" + ("", " ", "\0", "\n")[code % 4] for code in CODES],
}
IN_MEMORY = {
    "matrices": list(LONG.reshape(-1, 32, 32)),
    "sets": [frozenset(np.flatnonzero(bits).tolist()) for bits in BITS],
    "huge integers": [2**80 + code for code in CODES],
    "mixed": [(code // 3, str(code // 3), str(code // 3).encode())[code % 3] for code in CODES],
}


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(params=["threads", "cluster"])
def client(request):
    return request.getfixturevalue("cluster") if request.param == "cluster" else None


def from_pandas(states):
    return dd.from_pandas(pd.DataFrame({"s": pd.Series(states, dtype=object), "log_p": LOG_P}), 3)


def from_parquet(folder, **columns):
    table = pa.table(columns | {"log_p": LOG_P})
    for part in range(3):
        pq.write_table(table.slice(300 * part, 300), folder / f"{part}.parquet")
    return dd.read_parquet(folder)


def assert_right(frame, client=None, state="s"):
    found = estimate(frame, state=state, log_p="log_p", client=client, shards=2)
    local = MassAccumulator(draws="independent")
    local.update_many(CODES, LOG_P)
    assert (found.states, found.reliable) == (local.M, True)
    assert found.log_z == pytest.approx(local.estimate("ipw").log_z, abs=1e-10)
    assert abs(found.log_z - LOG_Z) < 4 * found.stderr < 0.3


@pytest.mark.parametrize("kind", IN_PARQUET)
def test_states_in_parquet(kind, client, tmp_path):
    assert_right(from_parquet(tmp_path, s=IN_PARQUET[kind]), client)


@pytest.mark.parametrize("kind", IN_MEMORY)
def test_python_objects(kind, client):
    with dask.config.set({"dataframe.convert-string": False}):
        frame = from_pandas(IN_MEMORY[kind])
    assert_right(frame, client)
    assert dask.config.get("dataframe.convert-string") is not False


def test_a_state_in_several_columns(client, tmp_path):
    columns = {"a": [bytes([255 - code % 8]) for code in CODES], "b": list(LONG[:, 503:].repeat(2, axis=1))}
    assert_right(from_parquet(tmp_path, **columns, c=["x"] * len(CODES)), client, ["a", "b", "c"])


def test_categories_that_differ_between_partitions(client, tmp_path):
    assert_right(from_parquet(tmp_path, s=IN_PARQUET["integers"]).astype({"s": "category"}), client)


def test_states_that_a_change_of_dtype_would_round_are_refused():
    states = [np.arange(50) + 2**60, np.arange(50) + 0.5]
    frame = dd.from_map(lambda part: pd.DataFrame({"s": states[part], "log_p": 0.0}), range(2), enforce_metadata=False)
    with pytest.raises(InputError, match="one dtype in every partition"):
        estimate(frame, state="s", log_p="log_p")


@pytest.mark.parametrize("states", [list(LONG), IN_MEMORY["matrices"], [(1, row) for row in LONG]])
def test_arrays_that_dask_has_already_abbreviated_are_refused(states):
    with pytest.raises(InputError, match=r"column 's' holds the text .* before you make it"):
        estimate(from_pandas(states), state="s", log_p="log_p")


def test_arrays_that_dask_has_printed_whole_are_accepted():
    assert_right(from_pandas(list(BITS)))
