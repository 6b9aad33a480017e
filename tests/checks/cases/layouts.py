"""What only a file's columns and side files can show."""

import contextlib
import io
import json
from pathlib import Path
from types import SimpleNamespace

import tool_files as tools
from checks.table import case
from mmstream import MassAccumulator
from mmstream.cli import main


def estimated(line):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        main(["estimate", *line.split(), "--json", "--checkpoint", "run.ckpt"])
    return SimpleNamespace(**json.loads(output.getvalue()), findings=MassAccumulator.load("run.ckpt").findings)


@case("missing-jacobian")
def stan_s_density_with_no_word_on_constraints(faulty, rng):
    bounds = "" if faulty else "--bounds :,0:,0:1"
    return estimated(f"{tools.stan('.', rng, 3000)} --state mu sigma theta --log-p lp__ --continuous {bounds}")


@case("wrong-constraints")
def a_constraint_left_out(faulty, rng):
    return estimated(f"{tools.stan('.', rng, 3000)} --bounds :,0:,{':' if faulty else '0:1'}")


@case("unused-weights")
def holding_times_that_are_not_counted(faulty, rng):
    points, weights = tools.held(rng, 3000)
    Path("a.csv").write_text("weight,log_p,a,b,c\n" + tools.lines([weights, tools.log_p(points), points]))
    return estimated(f"a.csv --state a b c --continuous --bounds b=0:,c=0:1 {'' if faulty else '--count weight'}")


@case("missing-constants")
def priors_that_the_tool_does_not_normalise(faulty, rng):
    if faulty:
        return estimated(tools.getdist(".", rng, 50))
    return estimated(tools.bilby_result(".", rng, 3000))
