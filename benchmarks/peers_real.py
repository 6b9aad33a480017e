"""Run harmonic and MorphZ on the chains of the real models, and append each result to a file as a line of JSON.

Neither is a dependency of mmstream, and harmonic's licence forbids commercial use. Install them in an environment of
their own, with ``pip install . harmonic==1.3.1 morphZ==0.4.4``. Runs that the file already holds are skipped.
Hold the process to one core, as with ``taskset -c 0``: JAX ignores OMP_NUM_THREADS.
"""

import json
import math
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from benchmarks.chains import chain, folder_named_by, run_parser
from benchmarks.continuous_targets import Density
from benchmarks.real_models import MODELS, STEPS

BURN_IN = 0.25
"""The share of the steps that is discarded."""
EXTRA_CALLS = 0.02
"""MorphZ's budget, as a share of the whole chain's draws."""

TRAINING_DRAWS, SCORED_DRAWS, SLICE = 40_000, 100_000, 10_000
LAYERS, EPOCHS, BATCH, TEMPERATURE = 3, 12, 256, 0.8

BRIDGE_DRAWS, GROUPING_DRAWS = 20_000, 1000
KERNEL_EVALUATIONS, FEWEST_KERNELS, MOST_KERNELS = 1.5e9, 1000, 8000
"""MorphZ evaluates every kernel of every pair of coordinates at every point. This many take about a minute."""
LOG_ZERO = -1e30


class Answer(NamedTuple):
    log_z: float
    stderr: float
    calls: int


def thinned(points: np.ndarray, log_p: np.ndarray, draws: int) -> tuple[np.ndarray, np.ndarray]:
    """Drop the burn-in and keep at most ``draws``, at evenly spaced steps. The axes become (walker, step, ...)."""
    first, last = int(BURN_IN * len(points)), len(points) - 1
    steps = np.unique(np.linspace(first, last, max(1, draws // points.shape[1]), dtype=int))
    return np.ascontiguousarray(points[steps].swapaxes(0, 1)), np.ascontiguousarray(log_p[steps].T)


def by_harmonic(density: Density, points: np.ndarray, log_p: np.ndarray, seed: int) -> Answer:
    """Fit a spline flow to half of the walkers and average over the others."""
    import harmonic
    import jax

    half, dimensions = points.shape[1] // 2, points.shape[2]
    training, _ = thinned(points[:, :half], log_p[:, :half], TRAINING_DRAWS)
    model = harmonic.model.RQSplineModel(dimensions, n_layers=LAYERS, standardize=True, temperature=TEMPERATURE)
    model.fit(training.reshape(-1, dimensions), epochs=EPOCHS, batch_size=BATCH, key=jax.random.PRNGKey(seed))
    scored = harmonic.Chains(dimensions)
    scored.add_chains_3d(*thinned(points[:, half:], log_p[:, half:], SCORED_DRAWS))
    evidence = harmonic.Evidence(scored.nchains, model)
    evidence.add_chains(scored, num_slices=math.ceil(scored.nsamples / SLICE))
    jax.clear_caches()
    stderr = math.exp(evidence.ln_evidence_inv_var / 2 - evidence.ln_evidence_inv)
    return Answer(-float(evidence.ln_evidence_inv), stderr, 0)


def by_morphz(density: Density, points: np.ndarray, log_p: np.ndarray, seed: int) -> Answer:
    """Fit kernel densities of pairs of coordinates to a quarter of the walkers, and bridge from them to the others.

    The draws stay in order, walker by walker, so that MorphZ's error bar sees their autocorrelation.
    """
    import morphZ
    from morphZ.Nth_TC import compute_and_save_tc

    quarter, dimensions = points.shape[1] // 4, points.shape[2]
    budget, calls = int(EXTRA_CALLS * log_p.size), 0
    affordable = KERNEL_EVALUATIONS / (math.ceil(dimensions / 2) * (budget + BRIDGE_DRAWS))
    kernels = int(np.clip(affordable, FEWEST_KERNELS, MOST_KERNELS))
    fitted, fitted_log_p = thinned(points[:, :quarter], log_p[:, :quarter], kernels)
    bridged, bridged_log_p = thinned(points[:, quarter:], log_p[:, quarter:], BRIDGE_DRAWS)
    draws = np.concatenate([fitted.reshape(-1, dimensions), bridged.reshape(-1, dimensions)])
    split = (fitted_log_p.size + 0.5) / len(draws)

    def log_prob(x: np.ndarray) -> float:
        nonlocal calls
        calls += 1
        # MorphZ drops proposals at -inf from its count, which would make log Z too high on a bounded model.
        return max(float(density.log_prob(x)), LOG_ZERO)

    np.random.seed(seed)  # noqa: NPY002 (MorphZ draws from the global generator.)
    names = [f"x{index}" for index in range(dimensions)]
    # By default version 0.4.4 shuffles each coordinate on its own before fitting, which erases every correlation.
    # The option that stops this cannot be passed through ``evidence``.
    unshuffled = partial(morphZ.Morph_Group, shuffle_samples=False)
    with tempfile.TemporaryDirectory() as folder, mock.patch("morphZ.morph.Morph_Group", unshuffled):
        # Left to itself, MorphZ picks its pairs from all the draws, at a cost that is quadratic in their number.
        few = draws[: fitted_log_p.size : max(1, fitted_log_p.size // GROUPING_DRAWS)]
        compute_and_save_tc(few, names=names, out_path=folder, show_progress=False, auto_thin=False)
        [(log_z, stderr)] = morphZ.evidence(
            draws,
            log_posterior_function=log_prob,
            log_posterior_values=np.concatenate([fitted_log_p.ravel(), bridged_log_p.ravel()]),
            n_resamples=budget,
            kde_fraction=split,
            bridge_start_fraction=split,
            tol=1e-6,
            morph_type="2_group",
            param_names=names,
            output_path=folder,
            show_progress=False,
            shuffle=False,
        )
    return Answer(float(log_z), float(stderr), calls)


PEERS: dict[str, Callable[[Density, np.ndarray, np.ndarray, int], Answer]] = {
    "harmonic": by_harmonic,
    "morphZ": by_morphz,
}
"""By the name under which each is imported."""


def results(path: Path) -> dict[tuple[str, str, int], dict[str, Any]]:
    """The finished runs, by (tool, model, seed)."""
    rows = map(json.loads, path.read_text().splitlines()) if path.exists() else []
    return {(row["tool"], row["model"], row["seed"]): row for row in rows}


def measure(tool: str, model: str, seed: int, data: Path) -> dict[str, Any]:
    """One line of the file. ``error`` is the estimate less the truth; the times leave out imports and sampling."""
    density = MODELS[model](data)
    points, log_p = chain(model, density, STEPS[model], seed)
    import_module(tool)
    cpu, wall = time.process_time(), time.perf_counter()
    answer = PEERS[tool](density, points, log_p, seed)
    return {
        "tool": tool,
        "model": model,
        "seed": seed,
        "log_z": answer.log_z,
        "error": float(answer.log_z - density.log_z),
        "stderr": answer.stderr,
        "cpu_seconds": round(time.process_time() - cpu, 1),
        "wall_seconds": round(time.perf_counter() - wall, 1),
        "calls": answer.calls,
    }


def main() -> None:
    # The chains of galaxies see one mode in six, so they say nothing about a tool's precision.
    parser = run_parser(__doc__, [name for name in MODELS if name != "galaxies"])
    parser.add_argument("output", type=Path, help="the file of results; name it before any option")
    arguments, data = parser.parse_args(), folder_named_by("MMSTREAM_REFERENCE_DATA")
    for seed in arguments.seeds:
        for model in arguments.models:
            for tool in PEERS:
                if (tool, model, seed) not in results(arguments.output):
                    line = json.dumps(measure(tool, model, seed, data))
                    with arguments.output.open("a") as file:
                        print(line, file=file)
                    print(line, flush=True)


if __name__ == "__main__":
    main()
