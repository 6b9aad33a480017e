"""Write the files in version_1/, which every later release must open. Never run it once they are released.

cd tests && python -m checkpoints.make_version_1
"""

import gzip
import tempfile
from pathlib import Path

import emcee
import numpy as np

import mmstream_emcee
from checkpoints.kinds import OPTIONS, begun, stream
from mmstream import Monitor

FOLDER = Path(__file__).with_name("version_1")
USER_STATE = {"step": 2**100, "spins": np.array([1, -1], np.int8), "more": [None, "é", 0.1, True]}
STEPS = 40


def size_of(kind):
    return 1500 if kind == "continuous" else 400


def new_sampler():
    """Return a sampler and its start. NumPy promises never to change ``RandomState``."""
    sampler = emcee.EnsembleSampler(4, 6, lambda x: x.sum() / 4, moves=mmstream_emcee.SpinFlipMove())
    return sampler, emcee.State(np.ones((4, 6)), random_state=np.random.RandomState(0).get_state())


def write(kind, path):
    if kind == "emcee":
        sampler, start = new_sampler()
        mmstream_emcee.run(sampler, start, STEPS, store=False, skip_initial_state_check=True, checkpoint=path)
    else:
        with Monitor(begun(kind), checkpoint=path) as monitor:
            monitor(**stream(kind, size_of(kind)), user_state=USER_STATE)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        for name in (*OPTIONS, "emcee"):
            write(name, Path(scratch, name))
            (FOLDER / f"{name}.mms.gz").write_bytes(gzip.compress(Path(scratch, name).read_bytes(), mtime=0))
