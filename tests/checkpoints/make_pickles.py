"""Write version_1/pickles.gz, warned.mms.gz and readings.json. Only release 0.1.0 (commit 151ad57) may run this.

cd tests && PYTHONPATH=RELEASE:RELEASE/integrations python -m checkpoints.make_pickles
"""

import gzip
import json
import math
import pickle
import tempfile
from pathlib import Path

import numpy as np

import mmstream
import mmstream_emcee
from checkpoints.kinds import OPTIONS, begun, stream
from checkpoints.make_version_1 import FOLDER, STEPS, new_sampler
from mmstream import MassAccumulator, Monitor, testsystems

CAVEAT = "The {sampler} is new."


def filled(kind, size=400):
    accumulator = begun(kind)
    accumulator.update_many(**stream(kind, size))
    return accumulator


def warned(path=None):
    """Return a monitor with warnings in every place that can store one: caveats, merged runs and its history."""
    import dimod

    import mmstream_dimod

    reads = dimod.SampleSet.from_samples([[0, 1], [1, 1]], "BINARY", [0.0, 1.0], {"beta_range": (0.1, 5.0)})
    short = MassAccumulator(draws="markov")
    short.update_many(**stream("markov", 150))
    short.caveats = (CAVEAT, mmstream_dimod.from_sampleset(reads, beta=1.0).caveats[0])
    with Monitor(short.merge(MassAccumulator(draws="markov")), checkpoint=path) as monitor:
        monitor(**stream("markov", 150, seed=1))
    return monitor


def things():
    """Return an instance of each public class that pickles."""
    doubted = warned().accumulator
    few = filled("keep_states", 20)
    posterior = filled("independent").posterior()
    rng = np.random.RandomState(0)
    return {
        "accumulator": filled("independent"),
        "mixture": filled("mixture", 100),
        "continuous": filled("continuous", 1100),
        "monitor": warned(),
        "sampler's monitor": mmstream_emcee.run(*new_sampler(), STEPS, skip_initial_state_check=True),
        "estimate": doubted.estimate(),
        "mean": few.mean(np.sum),
        "seen state": few.heaviest(1)[0],
        "posterior": doubted.posterior(),
        "missing fraction": posterior.missing_fraction,
        "log missing mass": posterior.log_missing_mass,
        "summary": filled("independent").summary(),
        "doubted summary": doubted.summary(),
        "ising": testsystems.Ising(3, beta=0.3),
        "zipf": testsystems.Zipf(50),
        "selection": testsystems.VariableSelection(rng.normal(size=(9, 3)), rng.normal(size=9)),
        "moves": [mmstream_emcee.BitFlipMove(), mmstream_emcee.SpinFlipMove(), mmstream_emcee.CategoricalMove(3)],
        "errors": [getattr(mmstream, name)("why") for name in mmstream.__all__ if name.endswith("Error")],
    }


def reading(thing):
    """Return the numbers that a user would take from something, as JSON values."""
    if isinstance(thing, list):
        return [type(part).__name__ for part in thing]
    if isinstance(thing, MassAccumulator):
        return reading(thing.estimate("recapture" if thing.options["continuous"] else "auto"))
    if hasattr(thing, "estimate"):
        return reading(thing.estimate())
    if hasattr(thing, "ppf"):
        return thing.ppf([0.1, 0.5, 0.9]).tolist()
    names = ("log_z", "value", "stderr", "interval", "missing_fraction", "method", "reliable", "draws", "log_p")
    return json.loads(json.dumps({name: getattr(thing, name) for name in names if hasattr(thing, name)}))


def long_run(kind):
    return filled(kind, 6000)


if __name__ == "__main__":
    assert not hasattr(mmstream.Estimate(0, 0, (0, 0), 0, -math.inf, "", True, ()), "codes"), "not release 0.1.0"
    made = things()
    (FOLDER / "pickles.gz").write_bytes(gzip.compress(pickle.dumps(made), mtime=0))
    readings = {
        "pickles": {name: reading(thing) for name, thing in made.items()},
        "runs": {kind: reading(long_run(kind)) for kind in OPTIONS},
    }
    (FOLDER / "readings.json").write_text(json.dumps(readings) + "\n")
    with tempfile.TemporaryDirectory() as scratch:
        warned(Path(scratch, "warned"))
        (FOLDER / "warned.mms.gz").write_bytes(gzip.compress(Path(scratch, "warned").read_bytes(), mtime=0))
