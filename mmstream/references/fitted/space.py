"""What the fitted reference must know of the kind of state that it models."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

from mmstream._types import Floats
from mmstream.checks import Findings
from mmstream.estimators.chains.settled import Settled
from mmstream.inputs.batch import Batch
from mmstream.references.fitted.crossing import Crossing
from mmstream.references.fitted.lesson import Lesson
from mmstream.references.fitted.model import Model
from mmstream.tally.record import Record
from mmstream.tally.sample import Rows, Sample


class Space(ABC):
    """Folds, streaming, merging, error bars and the bridge are the same in every space."""

    def __init__(self, record: Record) -> None:
        self.record = record

    @property
    @abstractmethod
    def vouched(self) -> bool:
        """Whether a model may be fitted and used unasked, with no calls."""

    @abstractmethod
    def sample(self) -> Sample:
        """Return an empty sample."""

    @abstractmethod
    def obstacle(self, samples: Sequence[Any]) -> Findings:
        """Return why no model can ever be fitted, if none can."""

    @abstractmethod
    def scores(self, sample: Any, batch: Batch) -> bool:
        """Tell whether a stored model may score this batch as it comes."""

    @abstractmethod
    def log_h(self, model: Model, batch: Batch) -> Floats:
        """Score such a batch."""

    @abstractmethod
    def settled(self, rows: Rows) -> Settled:
        """Find the burn-in and the worth of a run's rows."""

    @abstractmethod
    def budget(self, width: int, draws: int, quick: bool) -> tuple[int, int]:
        """Return the most rows that a fit may use, and its ``Lesson.effort``."""

    @abstractmethod
    def model(self, lesson: Lesson) -> Model:
        """Return the best model, or raise ``UnfitError``."""

    @abstractmethod
    def compared(self, width: int) -> int:
        """Return the most draws, and the most samples, that the checks compare."""

    @abstractmethod
    def view(self, model: Model) -> Callable[[Floats], Floats]:
        """Return the map from points to the real coordinates in which draws and samples are compared."""

    @abstractmethod
    def faults(self, crossing: Crossing, quick: bool) -> Findings:
        """Look for mass of h where the chain does not go, and for draws that do not follow log p."""

    @abstractmethod
    def floor(self, crossing: Crossing) -> float:
        """Return the variance, for one independent draw, that stands for a fault too small for the checks to show."""

    @abstractmethod
    def given(self, samples: Sequence[Any], vectorize: bool) -> Callable[[Any], Any]:
        """Return the map from points to fresh copies in the form that the user's ``log_prob`` takes."""
