"""The public plots: each finds the run and the axes, and hands them to a panel."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mmstream.comparison import Comparison
from mmstream.errors import InputError, quote
from mmstream.plots import _checks, _comparison, _models, _overlap, _report, _traces
from mmstream.plots._subject import Source, subject_of
from mmstream.results import Estimate


def log_z(source: Source, *, ax: Axes | None = None) -> Axes:
    """Plot log Z and its interval against the number of draws. Only a monitor and its checkpoint have a history."""
    subject = subject_of(source)
    return _traces.log_z(_axes(ax), subject)


def unseen(source: Source, *, ax: Axes | None = None) -> Axes:
    """Plot the share of Z not seen yet against the number of draws."""
    subject = subject_of(source)
    return _traces.unseen(_axes(ax), subject)


def gap(source: Source, *, ax: Axes | None = None) -> Axes:
    """Plot the recapture estimate against the gap between sighting and recapture. It should level off."""
    subject = subject_of(source)
    return _checks.gap(_axes(ax), subject)


def visits(source: Source, *, ax: Axes | None = None) -> Axes:
    """Plot each state's visits against its log mass. A wrong temperature shows as a wrong slope."""
    subject = subject_of(source)
    return _checks.visits(_axes(ax), subject)


def overlap(source: Source | Estimate, *, ax: Axes | None = None) -> Axes:
    """Plot log p - log h at the draws and at the new samples, for the result of ``refine`` or a run with extra calls.

    The narrower the two histograms and the more they share, the smaller the error.
    """
    estimate = source if isinstance(source, Estimate) else subject_of(source).estimate
    return _overlap.overlap(_axes(ax), estimate)


def posterior(source: Source, *, method: str = "bayes", ax: Axes | None = None) -> Axes:
    """Plot ``MassAccumulator.posterior(method)`` beside the model-free interval."""
    subject = subject_of(source)
    return _models.posterior(_axes(ax), subject, method)


def components(
    source: Source,
    *,
    anchor: tuple[int, float] | None = None,
    labels: Sequence[object] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the free energy -log R(j) of each component of a mixture; ``anchor`` is (j, known log R(j))."""
    subject = subject_of(source)
    return _models.components(_axes(ax), subject, anchor, labels)


def comparison(table: Comparison, *, ax: Axes | None = None) -> Axes:
    """Plot the log Bayes factors and probabilities of the result of ``mmstream.compare``."""
    if not isinstance(table, Comparison):
        raise InputError(f"{quote(table)} is not a comparison; give the result of mmstream.compare.")
    return _comparison.comparison(_axes(ax), table)


def report(source: Source, *, title: str | None = None, figure: Figure | None = None) -> Figure:
    """Draw one page with the estimate, its warnings, and every plot that applies to the run.

    The title is by default the accumulator's ``target``. An empty ``figure`` is resized and filled.
    """
    subject = subject_of(source)
    return _report.draw(_new_figure() if figure is None else figure, subject, title)


def _axes(ax: Axes | None) -> Axes:
    return _new_figure().add_subplot() if ax is None else ax


def _new_figure() -> Figure:
    # pyplot chooses a backend on import, which a caller with a figure of its own may not want.
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained")
