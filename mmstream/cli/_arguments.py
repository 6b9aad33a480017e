"""The flags, and the checked request that they make."""

import argparse
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import NoReturn

from mmstream import __version__
from mmstream.accumulator import MassAccumulator
from mmstream.errors import InputError
from mmstream.readers.messages import show
from mmstream.readers.options import Bound, ReadOptions
from mmstream.readers.taken import Taken
from mmstream.references.panel import methods

_COMMANDS = {
    "estimate": "estimate log Z from finished files; each is a separate run",
    "watch": "follow a growing file, or standard input",
    "merge": "combine runs into one checkpoint",
    "plot": "draw a one-page report",
}
_EXIT_CODES = "exit codes: 0 reliable, 2 bad input, 3 unreliable, 4 reliable but wider than --tolerance"
_SIGNED = ("--bounds", "--beta", "--tolerance")


@dataclass(frozen=True, kw_only=True)
class Request:
    command: str
    files: list[str]
    reading: ReadOptions
    draws: str
    continuous: bool
    discrete: list[int]
    """From 0, as the library counts."""
    full_support: bool
    method: str
    tolerance: float | None
    json: bool
    checkpoint: str | None
    output: str
    told: set[Taken] = field(default_factory=set)
    """The accounts of other tools' files that have been printed."""

    @property
    def bounds(self) -> tuple[tuple[float, float], ...] | None:
        """The bounds of a plain file's coordinates."""
        given, state = self.reading.bounds, self.reading.state
        if not given or given[0].name is None:
            return tuple((bound.low, bound.high) for bound in given) or None
        named = {bound.name: (bound.low, bound.high) for bound in given}
        if unknown := [name for name in named if name not in state]:
            raise InputError(f"--bounds names {show(unknown[0])}, which is not among the columns of --state.")
        return tuple(named.get(column, (-math.inf, math.inf)) for column in state)

    def accumulator(self, from_emcee: bool = False, taken: Taken | None = None) -> MassAccumulator:
        """Return an empty accumulator. Read as independent, emcee's rejected moves would look like repeats."""
        if from_emcee and self.draws == "independent":
            raise InputError("an emcee file holds Markov chains; leave out --draws independent.")
        draws = "markov" if from_emcee else self.draws
        if taken is not None:
            self.check_continuous(f"for the continuous parameters of a {taken.layout} file")
        elif not self.continuous and (self.reading.bounds or self.discrete):
            raise InputError("--bounds and --discrete describe a continuous space; give --continuous as well.")
        elif self.reading.density_of == "unconstrained":
            raise InputError("--density-of is for ArviZ files; in a plain table, subtract the log Jacobian from log p.")
        return MassAccumulator(
            draws=draws,
            continuous=self.continuous or taken is not None,
            bounds=self.bounds if taken is None else taken.limits,
            discrete=self.discrete,
            full_support=self.full_support,
        )

    def check_continuous(self, occasion: str) -> None:
        if self.full_support:
            raise InputError(f"--full-support is for rows of whole numbers; leave it out {occasion}.")
        if self.method not in ("auto", "fitted", "recapture"):
            raise InputError(f"--method {self.method} is for discrete states; leave it out {occasion}.")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if message.endswith("required: FILE"):
            message += ". Name the files first, since --state and --discrete take all the words after them"
        raise InputError(f"{message}. See '{self.prog} --help'.")


def parse(argv: Sequence[str]) -> Request:
    given = vars(_parser().parse_args(_with_signs_attached(argv)))
    given = {"tolerance": None, "json": False, "checkpoint": None, "output": "", **given}
    columns = {flag.name: given.pop(flag.name) for flag in fields(ReadOptions) if flag.name != "numeric"}
    request = Request(reading=ReadOptions(numeric=given["continuous"], **columns), **given)
    if request.continuous:
        request.check_continuous("with --continuous")
    return request


def _with_signs_attached(argv: Sequence[str]) -> list[str]:
    """argparse takes a value such as -1:1 or -1e-3 for a flag, unless '=' ties it to its own."""
    words: list[str] = []
    for word in argv:
        if words and words[-1] in _SIGNED and not word.startswith("--"):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _parser() -> _Parser:
    # Without abbreviations, a new flag can never break an old script.
    parser = _Parser(prog="mmstream", description="log Z and unseen mass from a sampler's draws.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"mmstream {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, purpose in _COMMANDS.items():
        epilog = None if name == "plot" else _EXIT_CODES
        command = commands.add_parser(name, help=purpose, description=purpose, epilog=epilog, allow_abbrev=False)
        _add_own_flags(command, name)
        _add_sampler_flags(command)
        _add_file_flags(command)
    return parser


def _add_own_flags(command: _Parser, name: str) -> None:
    add = command.add_argument
    kinds = "a table, JSON Lines or emcee HDF5 file" if name == "watch" else "a file of draws, or a checkpoint"
    add("files", metavar="FILE", nargs=1 if name == "watch" else "+", help=f"{kinds}; - is standard input")
    if name in ("merge", "plot"):
        product = "the checkpoint to write" if name == "merge" else "the picture to write: .png, .pdf or .svg"
        add("-o", "--output", metavar="PATH", type=_destination, required=True, help=product)
    else:
        add("--checkpoint", metavar="PATH", type=_destination, help="keep the draws here; a rerun counts none twice")
        effect = "stop once" if name == "watch" else "exit with 0 only if"
        add("--tolerance", metavar="T", type=_tolerance, help=f"{effect} the anytime interval's half-width is within T")
    add("--method", metavar="NAME", choices=methods(), default="auto", help=f"one of {', '.join(methods())}")
    if name != "plot":
        add("--json", action="store_true", help="print the estimate as one line of JSON")


def _add_sampler_flags(command: _Parser) -> None:
    add = command.add_argument_group("the sampler").add_argument
    add(
        "--draws",
        choices=("auto", "independent", "markov"),
        default="auto",
        help="auto decides from their order; with markov, counts are holding times",
    )
    add("--full-support", action="store_true", help="states are rows of whole numbers, and none is forbidden")
    add("--continuous", action="store_true", help="states are points, and log p is a log density")
    add(
        "--bounds",
        metavar="LOW:HIGH,...",
        type=_bounds,
        default=(),
        help="one pair a coordinate, or NAME=LOW:HIGH for some; an empty end is open. For Stan: the constraints",
    )
    add("--density-of", choices=("saved", "unconstrained"), help="the values that an ArviZ file's lp is the density of")
    add("--discrete", metavar="N", type=_coordinate, nargs="+", default=[], help="discrete coordinates, from 1")


def _add_file_flags(command: _Parser) -> None:
    add = command.add_argument_group("columns, by name or by number from 1").add_argument
    add(
        "--state",
        metavar="COL",
        nargs="+",
        action="extend",
        help="all of the state, such as 2-15 (default: state)",
    )
    add("--log-p", metavar="COL", help="its unnormalised log mass (default: log_p)")
    add("--p", metavar="COL", help="its mass, in place of the log")
    add("--energy", metavar="COL", help="its energy: log p = -B * energy")
    add("--beta", metavar="B", type=float, help="the inverse temperature, for --energy")
    add("--count", metavar="COL", help="how often it was drawn (default: count, if there)")
    add("--chain", metavar="COL", help="the chain or walker (default: chain, if there)")
    add("--ignore", metavar="COL", nargs="+", action="extend", help="columns that are no parameters and no weights")
    add = command.add_argument_group("files that could be read in two ways").add_argument
    add("--layout", choices=("auto", "plain"), default="auto", help="plain reads another tool's file as any table")
    add("--delimiter", metavar="SIGN", help="tab, space, or a sign such as ';'")
    add("--decimal", metavar="MARK", help="'.' or ','")
    add("--encoding", metavar="NAME", help="such as cp1252")
    add("--group", metavar="NAME", help="the emcee run, in an HDF5 file that holds several")


def _destination(path: str) -> str:
    """Checked now, so that a slip does not cost the reading of a long file."""
    folder = os.path.dirname(os.path.realpath(path))
    if path == "-" or not os.path.basename(path) or (os.path.exists(path) and not os.path.isfile(path)):
        raise argparse.ArgumentTypeError(f"{show(path)} is no ordinary file; give a file's name")
    reachable = os.path.isdir(os.path.dirname(path) or os.curdir)  # realpath lets missing/.. through
    if not (reachable and os.path.isdir(folder) and os.access(folder, os.W_OK)):
        raise argparse.ArgumentTypeError(f"{show(path)} is not in a folder that exists and can be written to")
    return path


def _tolerance(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{show(text)} is no positive error in log Z, such as 0.01")


def _bounds(text: str) -> tuple[Bound, ...]:
    try:
        bounds = []
        for name, _, pair in (entry.rpartition("=") for entry in text.split(",")):
            low, high = (end.strip() for end in pair.split(":"))
            bounds.append(Bound(name.strip() or None, float(low or "-inf"), float(high or "inf")))
        if all(bound.low < bound.high for bound in bounds) and len({bound.name is None for bound in bounds}) == 1:
            return tuple(bounds)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"{show(text)} cannot be used; give LOW:HIGH with LOW < HIGH for each coordinate, joined by commas, and "
        "leave an open end empty, as in '0:,-1:1,:'; or put a name before every pair, as in 'sigma=0:,rho=-1:1'"
    )


def _coordinate(text: str) -> int:
    if not (text.isascii() and text.isdigit() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{show(text)} is no place within the state; count its coordinates from 1")
    return int(text) - 1
