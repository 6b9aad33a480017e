"""log Z from a Dask dataframe of independent draws, with no worker holding every state, beside the exact value."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.distributed import Client

import mmstream_dask
from mmstream.testsystems import Zipf

SIZE, EXPONENT = 1_000_000, 0.8


def partition(seed):
    """Stands in for one file of ``dd.read_parquet("draws/*.parquet")``."""
    model = Zipf(SIZE, exponent=EXPONENT)
    ranks = model.sample(50_000, np.random.default_rng(seed))
    return pd.DataFrame({"rank": ranks, "log_p": model.log_prob(ranks)})


if __name__ == "__main__":
    draws = dd.from_map(partition, range(8))
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        print(mmstream_dask.estimate(draws, state="rank", log_p="log_p", client=client))
    print(f"exact         {Zipf(SIZE, exponent=EXPONENT).log_z:.4f}")
