"""log Z from samplers and tables of draws on a Dask cluster."""

try:
    import dask.dataframe  # noqa: F401
except ImportError as error:
    raise ImportError("mmstream_dask needs Dask with its dataframes; install the extra mmstream[dask].") from error

from mmstream_dask._estimate import estimate
from mmstream_dask._sample import sample

__all__ = ["estimate", "sample"]
