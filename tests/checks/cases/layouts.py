"""What only a file's columns and side files can show."""

import contextlib
import io
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import tool_files as tools
from checks.table import case
from mmstream import MassAccumulator
from mmstream.cli import main


def estimated(line):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        main(["estimate", *line.split(), "--json", "--checkpoint", "run.ckpt"])
    return SimpleNamespace(**json.loads(output.getvalue()), findings=MassAccumulator.load("run.ckpt").findings)


def stan_file(rng):
    """A scale near 100 that is known to 1%, so that its Jacobian is all but constant."""
    free = rng.normal(np.log(100), 0.01, 1500)
    Path("fit.csv").write_text(
        "# num_warmup = 1000\n# engaged = 1\nlp__,sigma\n# Diagonal elements of inverse mass matrix:\n# 0.00011\n"
        + tools.lines([-(((free - np.log(100)) / 0.01) ** 2) / 2, np.exp(free)])
    )
    return "fit.csv"


@case("missing-jacobian")
def stan_s_density_with_no_word_on_constraints(faulty, rng):
    return estimated(f"{stan_file(rng)} --state sigma --log-p lp__ --continuous {'' if faulty else '--bounds 0:'}")


@case("wrong-constraints")
def a_constraint_left_out(faulty, rng):
    return estimated(f"{stan_file(rng)} --bounds {':' if faulty else '0:'}")


@case("unused-weights")
def holding_times_that_are_not_counted(faulty, rng):
    points, weights = tools.held(rng, 2000)
    Path("a.csv").write_text("weight,log_p,x\n" + tools.lines([weights, -(points[:, 0] ** 2) / 2, points[:, 0]]))
    return estimated(f"a.csv --state x --continuous {'' if faulty else '--count weight'}")


@case("missing-constants")
def priors_that_the_tool_does_not_normalise(faulty, rng):
    """GetDist's copy of a Cobaya chain shows its origin by the column minuslogprior."""
    x = rng.normal(size=1500)
    Path("a.paramnames").write_text("x\nomegam*\n" if faulty else "x\nminuslogprior*\n")
    Path("a.txt").write_text(tools.lines([np.ones(len(x)), x**2 / 2, x, np.ones(len(x))], " "))
    return estimated("a.txt")
