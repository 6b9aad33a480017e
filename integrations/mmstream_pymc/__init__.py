"""The evidence of a PyMC model, live or from stored draws."""

try:
    import pymc  # noqa: F401
except ImportError as error:
    raise ImportError("mmstream_pymc needs PyMC; install the extra mmstream[pymc].") from error

from mmstream_pymc._callback import Callback
from mmstream_pymc._inference_data import from_inference_data

__all__ = ["Callback", "from_inference_data"]
