"""The one-line display of a running estimate."""

import time

from mmstream.results import Estimate


class LiveLine:
    """A tqdm line on standard error."""

    def __init__(self, draws: int) -> None:
        from tqdm import tqdm

        self._bar = tqdm(bar_format="{desc}", desc="log Z: waiting for draws", dynamic_ncols=True)
        self._start = time.monotonic(), draws

    def show(self, estimate: Estimate, goal: float | None) -> None:
        """Show an estimate; ``goal`` is the number of draws at which the tolerance should be met."""
        parts = [f"{estimate:brief}", f"N={self._bar.format_sizeof(estimate.draws)}"]
        made = estimate.draws - self._start[1]
        if goal is not None and goal > estimate.draws and made > 0:
            left = goal - estimate.draws
            seconds = left * (time.monotonic() - self._start[0]) / made
            wait = self._bar.format_interval(seconds) if seconds < 3e6 else "over a month"
            parts.append(f"~{self._bar.format_sizeof(left)} more, {wait}")
        self._bar.set_description_str(" | ".join(parts))

    def close(self) -> None:
        self._bar.close()
