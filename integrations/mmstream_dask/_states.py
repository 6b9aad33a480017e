"""Carry states through a shuffle unchanged.

Dask turns columns of Python objects into text, and a cluster's shuffle turns them into Arrow arrays, which cannot hold
them all. So anything but plain numbers and text travels pickled, in a dataframe that Dask is told not to convert.
"""

import pickle
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

from mmstream import InputError

_ABBREVIATED = r"\[[^\[\]]*[^\s\[\]]\s+\.\.\.,?\s+[^\[\]]+\]|\],?\s+\.\.\.,?\s+\["
"""How NumPy prints a long array: with dots between its first and last items, or between its first and last rows."""

_PICKLED = "pickled "


def packed(states: Any, dtypes: Any) -> Any:
    """Return the state columns as they travel. The whole dataframe's ``dtypes`` decide, so that partitions agree."""
    _refuse_abbreviated(states)
    columns = {}
    for place, (name, column) in enumerate(states.reset_index(drop=True).items()):
        dtype = dtypes[name]
        if isinstance(dtype, pd.StringDtype) or (isinstance(dtype, np.dtype) and dtype.kind != "O"):
            columns[f"state {place}"] = column
        else:
            columns[f"{_PICKLED}state {place}"] = pd.Series(map(pickle.dumps, column.to_numpy()), dtype=object)
    return pd.DataFrame(columns)


def unpacked(records: Any) -> Any:
    """Return the state columns of records, as they were before ``packed``."""
    states = records.filter(like="state ")
    pickled = states.filter(like=_PICKLED).items()
    return states.assign(**{n: pd.Series(map(pickle.loads, c), c.index, dtype=object) for n, c in pickled})


def frame_as_it_is(partitions: list[Any], meta: Any) -> Any:
    """Make a Dask dataframe of delayed partitions, and convert none of their columns."""
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_delayed(partitions, meta=meta, verify_meta=False)


def _refuse_abbreviated(states: Any) -> None:
    """Raise if the states were arrays, and Dask has already printed them with their middles left out."""
    for name, column in states.items():
        if isinstance(column.dtype, pd.StringDtype):
            dotted = column[column.str.contains("...", regex=False, na=False)]
            if len(cut := dotted[dotted.str.contains(_ABBREVIATED)]):
                raise InputError(
                    f"column {name!r} holds the text {cut.iloc[0][:80]!r}, an array printed without its middle, so "
                    "different states look alike. Dask prints arrays when it makes a dataframe of them; call "
                    "dask.config.set({'dataframe.convert-string': False}) before you make it."
                )
