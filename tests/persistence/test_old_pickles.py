"""What release 0.1.0 pickled, computed and warned of is still read in the same way."""

import gzip
import json
import pickle

import pytest

import mmstream
from checkpoints.kinds import OPTIONS, assert_same, observed, part, stream
from checkpoints.make_pickles import CAVEAT, filled, long_run, reading
from checkpoints.make_version_1 import FOLDER
from mmstream import MassAccumulator, Monitor

READINGS = json.loads((FOLDER / "readings.json").read_text())
CAVEATS = ("caveat", "annealed")


@pytest.fixture
def old():
    return pickle.loads(gzip.decompress((FOLDER / "pickles.gz").read_bytes()))


def test_every_public_class_is_among_the_pickles(old):
    released = {"MassAccumulator", "Monitor", "Estimate", "Mean", "SeenState", "Posterior", "Summary"}
    assert {getattr(mmstream, name) for name in released} <= {type(thing) for thing in old.values()}


@pytest.mark.parametrize("name", READINGS["pickles"])
def test_a_pickle_reads_as_it_did_and_pickles_again(name, old):
    for thing in (old[name], pickle.loads(pickle.dumps(old[name]))):
        assert_same(reading(thing), READINGS["pickles"][name], 1e-8)


@pytest.mark.parametrize("kind", OPTIONS)
def test_a_seeded_run_gives_what_it_gave(kind):
    assert_same(reading(long_run(kind)), READINGS["runs"][kind], 1e-8)


def test_pickled_warnings_get_their_codes(old):
    assert old["estimate"].codes == old["monitor"].estimate().codes == (*CAVEATS, "too-short")
    assert old["estimate"].warnings[0] == CAVEAT
    assert "ended at beta=5," in old["estimate"].warnings[1]
    assert {*CAVEATS, "declared-markov"} <= set(old["posterior"].codes)
    assert old["doubted summary"].estimate().codes[:2] == CAVEATS
    assert "too-short" in old["mean"].codes
    assert old["summary"].estimate().codes == ()


def test_pickles_go_on_working(old):
    fresh, later = filled("independent"), part(stream("independent", 800), 400, None)
    assert (old["summary"] + old["doubted summary"]).estimate().codes[:2] == CAVEATS
    for accumulator in (fresh, old["accumulator"]):
        accumulator.update_many(**later)
    assert_same(observed(old["accumulator"]), observed(fresh), 1e-8)


def test_a_checkpoint_s_warnings_get_their_codes_and_are_saved_without_their_sentences(tmp_path):
    path = tmp_path / "warned.mms"
    path.write_bytes(gzip.decompress((FOLDER / "warned.mms.gz").read_bytes()))
    sentences = [b"The run is too short", b"The reads come from an anneal"]
    assert all(sentence in path.read_bytes() for sentence in sentences)
    with Monitor(checkpoint=path) as monitor:
        assert monitor.history[-1].codes == monitor.estimate().codes == (*CAVEATS, "too-short")
        monitor(**stream("markov", 100, seed=2))
    assert not any(sentence in path.read_bytes() for sentence in sentences)
    assert MassAccumulator.load(path).estimate().warnings == monitor.estimate().warnings
    assert Monitor(checkpoint=path).history == monitor.history
    assert monitor.estimate().codes == (*CAVEATS, "too-short")
