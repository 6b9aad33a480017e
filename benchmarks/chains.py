"""Seeded runs of the stretch move, kept in the folder that MMSTREAM_CHAIN_CACHE names. As a script, fill it."""

import argparse
import os
import zlib
from pathlib import Path

import numpy as np

from benchmarks.continuous_targets import Density
from benchmarks.real_models import MODELS, STEPS


def walkers(dimensions: int) -> int:
    """Three for each dimension, rounded up to an even number, and at least 32."""
    return max(32, 3 * dimensions + dimensions % 2)


def chain(name: str, density: Density, steps: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return points as (step, walker, dimension) and log densities as (step, walker), burn-in included.

    A run is the beginning of any longer one with the same name and seed, so the cache keeps only the longest. It
    knows a density by its name alone: delete the files of one that has changed.
    """
    folder = os.environ.get("MMSTREAM_CHAIN_CACHE")
    if not folder:
        return _run(name, density, steps, seed)
    paths = [Path(folder) / f"{name}-{seed}-{part}.npy" for part in ("points", "log_p")]
    if not all(path.exists() and len(np.load(path, mmap_mode="r")) >= steps for path in paths):
        Path(folder).mkdir(parents=True, exist_ok=True)
        for path, array in zip(paths, _run(name, density, steps, seed), strict=True):
            unfinished = path.with_suffix(f".{os.getpid()}.part")  # Another process must never read half a file.
            with unfinished.open("wb") as file:
                np.save(file, array)
            unfinished.replace(path)
    points, log_p = (np.load(path, mmap_mode="r")[:steps] for path in paths)
    return points, log_p


def _run(name: str, density: Density, steps: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    points, log_p = density.walk(1, steps, walkers(len(density.start)), rng)
    return points[0], log_p[0]


def folder_named_by(variable: str) -> Path:
    if not os.environ.get(variable):
        raise SystemExit(f"{variable} is not set; it must name a folder.")
    return Path(os.environ[variable])


def run_parser(description: str | None, models: list[str]) -> argparse.ArgumentParser:
    """A command line that chooses seeds and models, with ``models`` as the default."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--models", nargs="+", choices=list(MODELS), default=models, metavar="NAME")
    return parser


def main() -> None:
    arguments = run_parser(__doc__, list(MODELS)).parse_args()
    data, cache = folder_named_by("MMSTREAM_REFERENCE_DATA"), folder_named_by("MMSTREAM_CHAIN_CACHE")
    for seed in arguments.seeds:
        for name in arguments.models:
            points, _ = chain(name, MODELS[name](data), STEPS[name], seed)
            print(f"{cache / name}-{seed}: {points.shape}", flush=True)


if __name__ == "__main__":
    main()
