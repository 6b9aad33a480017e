"""Pictures of a run. They need matplotlib, from the extra ``plots``.

Each function takes a ``Monitor``, a ``MassAccumulator`` or the path of a checkpoint. Whatever is unreliable is
drawn in red, with dashes or hatching.
"""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError("plots need matplotlib; install the extra mmstream[plots].") from error

from mmstream.plots._api import comparison, components, gap, log_z, overlap, posterior, report, unseen, visits

__all__ = ["comparison", "components", "gap", "log_z", "overlap", "posterior", "report", "unseen", "visits"]
