"""The evidence of a NumPyro model, from a finished run."""

try:
    import numpyro  # noqa: F401
except ImportError as error:
    raise ImportError("mmstream_numpyro needs NumPyro; install the extra mmstream[numpyro].") from error

from mmstream_numpyro._runs import from_mcmc, from_samples

__all__ = ["from_mcmc", "from_samples"]
