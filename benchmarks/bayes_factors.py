"""Bayes factors of real models, beside the known ones: python -m benchmarks.bayes_factors."""

import os
import sys
from functools import partial
from pathlib import Path

from benchmarks.chains import chain
from benchmarks.continuous_targets import radiata_pine
from benchmarks.real_models import MODELS, STEPS
from benchmarks.scoring import print_table
from mmstream import Comparison, compare, evidence

PAIRS = {
    "radiata pine": ("pine_z", "pine"),
    "Pima": ("pima1", "pima2"),
    "turtles": ("turtles0", "turtles1"),
    "one planet against none": ("planets1", "planets0"),
    "two planets against one": ("planets2", "planets1"),
}
_MODELS = MODELS | {"pine_z": partial(radiata_pine, regressor="z")}


def compared(folder: Path, pair: str, seed: int) -> tuple[Comparison, float]:
    """Return the comparison, made with no extra calls, and the true log Bayes factor."""
    densities = {name: _MODELS[name](folder) for name in PAIRS[pair]}
    runs = {name: chain(name, density, STEPS.get(name, 10_000), seed) for name, density in densities.items()}
    first, second = densities.values()
    table = compare({name: evidence(*run, bounds=densities[name].bounds) for name, run in runs.items()})
    return table, first.log_z - second.log_z


def row(folder: Path, pair: str) -> list[object]:
    table, truth = compared(folder, pair, 0)
    return [pair, "{:.4f} ± {:.4f}".format(*table.log_bayes_factor(*PAIRS[pair])), f"{truth:.4f}", table.reliable]


if __name__ == "__main__":
    if not (given := os.environ.get("MMSTREAM_REFERENCE_DATA")):
        sys.exit(print("skipped: MMSTREAM_REFERENCE_DATA does not name the folder of reference data"))
    print_table(
        "Bayes factors", ["models", "log Bayes factor", "true", "reliable"], (row(Path(given), p) for p in PAIRS)
    )
