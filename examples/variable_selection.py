"""Which columns of a CSV file explain a response? The evidence and inclusion probabilities under a g-prior.

python examples/variable_selection.py data.csv --response y --drop country
"""

import argparse
import csv
import io
import math
from pathlib import Path

import emcee
import numpy as np

import mmstream_emcee
from mmstream.testsystems import VariableSelection

WALKERS = 32


def read_columns(path: Path, drop: list[str]) -> dict[str, np.ndarray]:
    """Read a table of numbers between commas, semicolons or tabs, with the column names in its first row."""
    raw = path.read_bytes()
    text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    delimiter = max(",;\t", key=(text.strip().splitlines() or [""])[0].count)
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader if any(map(str.strip, row))]
    names = rows[0][1] if rows else []
    if len(rows) < 3 or len(names) < 2 or len(set(names)) < len(names):
        raise ValueError("it must have a first row of distinct column names, then the data.")
    if unknown := set(drop) - set(names):
        raise ValueError(f"there is no column {unknown.pop()!r} to drop; the columns are {names}.")
    # A column with no name holds row labels, as R and pandas write them.
    columns: dict[str, list[float]] = {name: [] for name in names if name and name not in drop}
    for line, row in rows[1:]:
        if len(row) != len(names):
            raise ValueError(f"line {line} has {len(row)} cells, and the first row has {len(names)}.")
        for name, values in columns.items():
            cell = row[names.index(name)]
            try:
                values.append(float(cell.replace(",", ".") if delimiter == ";" else cell))
            except ValueError:
                raise ValueError(f"line {line} has {cell!r} under {name!r}; give a number, or --drop it.") from None
    return {name: np.array(values) for name, values in columns.items()}


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("file", type=Path)
parser.add_argument("--response", help="the column to explain; by default y, or else the last")
parser.add_argument("--drop", nargs="+", default=[], metavar="COLUMN", help="columns to leave out")
parser.add_argument("--log", action="store_true", help="take the log of every column that is positive throughout")
parser.add_argument("--g", type=float, help="by default the larger of the rows and the regressors squared")
parser.add_argument("--steps", type=int, default=3000)
parser.add_argument("--seed", type=int, default=1)
arguments = parser.parse_args()

try:
    data = read_columns(arguments.file, arguments.drop)
    if arguments.log:
        data = {name: np.log(values) if values.min() > 0 else values for name, values in data.items()}
    response = arguments.response or ("y" if "y" in data else list(data)[-1])
    if response not in data:
        raise ValueError(f"there is no column {response!r}; the columns are {list(data)}.")
    y = data.pop(response)
    model = VariableSelection(np.column_stack(list(data.values())), y, g=arguments.g)
except (OSError, ValueError, IndexError, csv.Error) as error:
    parser.exit(2, f"{arguments.file}: {error}\n")

random = np.random.RandomState(arguments.seed)
start = emcee.State(random.randint(2, size=(WALKERS, model.ndim)), random_state=random.get_state())
sampler = emcee.EnsembleSampler(WALKERS, model.ndim, model.log_prob, moves=mmstream_emcee.BitFlipMove(), vectorize=True)
monitor = mmstream_emcee.attach(sampler, progress=True, keep_states=True)
sampler.run_mcmc(start, arguments.steps, skip_initial_state_check=True, store=False)

estimate, small = monitor.estimate(), model.ndim <= 18
print(f"{response} on {model.ndim} regressors, {len(y)} rows, g = {model.g:g}\n")
print(estimate)
if small:
    print(f"exact         {model.log_z:.4f}")
log_factor = estimate.log_z - model.ndim * math.log(2)
print(f"\nlog Bayes factor against the intercept alone, all models equally likely: {log_factor:.3f}\n")

inclusion = monitor.accumulator.mean(lambda state: state)
print(f"{'regressor':<16} inclusion probability" + "  exact" * small)
for index in np.argsort(-inclusion.value):
    exact = f"{model.inclusion_probabilities[index]:13.3f}" if small else ""
    print(f"{list(data)[index]:<16} {inclusion.value[index]:.3f} ± {inclusion.stderr[index]:.3f}  {exact}".rstrip())
for warning in inclusion.warnings:
    print("UNRELIABLE:", warning)
