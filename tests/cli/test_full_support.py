import numpy as np

from benchmarks.row_targets import of_field
from mmstream.testsystems import Field


def test_the_advice_names_the_flag_and_the_flag_works(run):
    system = of_field(Field.spin_glass(8, beta=0.4), sweeps=3)
    states, log_p = system.draws(0, 3200)
    header = " ".join([*(f"s{i}" for i in range(64)), "log_p"])
    np.savetxt("a.txt", np.column_stack([states.reshape(-1, 64), log_p.ravel()]), "%.10g", header=header)
    plain = run("estimate a.txt --state 1-64 --checkpoint a.mms")
    assert plain.code == 3
    assert "--full-support" in plain.out
    promised = run("estimate a.txt --state 1-64 --full-support --json")
    assert promised.code == 0
    assert abs(promised.json["log_z"] - system.log_z) < 4 * promised.json["stderr"] < 0.1
    assert run("plot a.txt --state 1-64 --full-support -o a.png").code == 0
    for line in ("estimate a.mms --full-support", "estimate a.txt --full-support --continuous"):
        refused = run(line)
        assert refused.code == 2
        assert "--full-support" in refused.err
