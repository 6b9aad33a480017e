import io
import math
import subprocess
import sys

import numpy as np
import pytest

from mmstream import InputError, MassAccumulator, Monitor
from mmstream.cli import main
from mmstream.testsystems import Zipf

pytest.importorskip("matplotlib")

from matplotlib import pyplot
from matplotlib.figure import Figure

from mmstream import plots

pyplot.switch_backend("Agg")

MODEL = Zipf(20_000)
PANELS = (plots.log_z, plots.unseen, plots.gap, plots.visits, plots.posterior, plots.components)


def monitored(states, log_p, **options):
    monitor = Monitor(MassAccumulator(**options))
    for start in range(0, len(states), 50):
        part = slice(start, start + 50)
        monitor(states[part], **{"log_r" if "log_weights" in options else "log_p": log_p[part]})
    return monitor


def zipf(seed=0, power=1.0):
    states = MODEL.sample(10_000, np.random.default_rng(seed))
    return monitored(states, power * MODEL.log_prob(states))


def gaussian(seed=0, size=6000):
    points = np.random.default_rng(seed).normal(size=(size, 2))
    return monitored(points, -(points**2).sum(axis=1) / 2, continuous=True)


def mixture(target=None):
    states = MODEL.sample(5000, np.random.default_rng(0))
    log_r = MODEL.log_prob(states)[:, None] * [1.0, 1.5, 0.0] + [0, 0, -np.inf]
    return monitored(states, log_r, log_weights=[0, -np.inf, -np.inf], target=target)


def counted():
    accumulator = MassAccumulator()
    accumulator.update_many(["a", "b", "c"], [0.0, -1.0, -1e16], counts=[730, 270, 1])
    return accumulator


@pytest.fixture(scope="module")
def healthy():
    return zipf()


def axes():
    return Figure().add_subplot()


def words(figure):
    return " ".join(text.get_text() for text in figure.findobj(lambda artist: hasattr(artist, "get_text")))


def line_named(ax, name):
    return next(line for line in ax.lines if line.get_label() == name).get_xydata().T


def test_log_z_draws_the_history_and_marks_what_is_unreliable(healthy):
    ax = plots.log_z(healthy, ax=axes())
    solid, dashed = (
        {tuple(p) for line in ax.lines if line.get_ls() == ls for p in line.get_xydata()} for ls in ("-", "--")
    )
    points = {reliable: {(e.draws, e.log_z) for e in healthy.history if e.reliable == reliable} for reliable in (0, 1)}
    assert points[False] & dashed
    assert not points[False] & solid
    assert points[True] <= solid | dashed
    assert ax.get_ylim()[0] < MODEL.log_z < ax.get_ylim()[1] < MODEL.log_z + 1
    assert "UNRELIABLE" not in words(ax)


def test_unseen_ends_at_the_true_share(healthy):
    seen = np.unique(MODEL.sample(10_000, np.random.default_rng(0)))
    truth = 1 - np.exp(MODEL.log_prob(seen) - MODEL.log_z).sum()
    *_, bar, point = plots.unseen(healthy, ax=axes()).lines
    assert point.get_ydata()[0] == pytest.approx(truth, abs=0.02)
    assert np.ptp(bar.get_ydata()) == pytest.approx(4 * (1 - truth) * healthy.estimate().stderr, rel=0.1)


def test_the_gap_curve_rises_to_the_truth_for_a_sticky_chain():
    states = np.repeat(MODEL.sample(3000, np.random.default_rng(0)), 40)
    accumulator = MassAccumulator()
    accumulator.update_many(states, MODEL.log_prob(states))
    curve, chosen = plots.gap(accumulator, ax=axes()).lines
    at_chosen = np.interp(chosen.get_xdata()[0], *curve.get_xydata().T)
    assert curve.get_ydata()[0] < at_chosen == pytest.approx(accumulator.estimate().log_z)
    assert curve.get_ydata()[1:20] == pytest.approx(MODEL.log_z, abs=0.08)


@pytest.mark.parametrize("power", [1.0, 1.3])
def test_visits_show_the_temperature(power):
    ax = plots.visits(zipf(power=power), ax=axes())
    log_mass, mean = line_named(ax, "mean")
    assert np.polyfit(log_mass[mean > 20], np.log(mean[mean > 20]), 1)[0] == pytest.approx(1 / power, abs=0.06)
    assert ("UNRELIABLE" in words(ax)) == (power != 1)


def test_the_posterior_is_a_density_and_is_flagged_where_its_model_fails(healthy):
    ax = plots.posterior(healthy, method="bayes", ax=axes())
    log_z, density = ax.lines[0].get_xydata().T
    assert density.sum() * (log_z[1] - log_z[0]) == pytest.approx(1, abs=0.01)
    assert "UNRELIABLE" in words(ax)


def test_components_are_free_energies():
    ax = plots.components(mixture(), ax=axes())
    truth = [-MODEL.log_z, -Zipf(20_000, exponent=1.5).log_z]
    assert ax.containers[0].lines[0].get_ydata() == pytest.approx(truth, abs=0.05)
    assert "unknown" in words(ax)
    with pytest.raises(InputError, match="2 labels for 3 components"):
        plots.components(mixture(), labels="ab", ax=axes())


def test_labels_stay_text():
    evil = "$\\no{$ \x1b[2J"
    figure = plots.report(mixture(target=evil), figure=Figure())
    plots.components(mixture(), labels=[evil, "$x$", 3], ax=figure.add_subplot())
    figure.savefig(io.BytesIO(), format="svg")
    assert words(figure).count("$\\no{$ \\x1b[2J") >= 2
    assert "\x1b" not in words(figure)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (Monitor, "No draws yet"),
        (lambda: MassAccumulator(log_weights=[0, 0]), "No draws yet"),
        (lambda: monitored(np.arange(500), np.zeros(500)), "no repeats yet"),
        (lambda: monitored(np.zeros(500), np.full(500, -1e5)), "UNRELIABLE"),
        (lambda: monitored(np.arange(9), np.full(9, -np.inf)), "No draws yet"),
        (counted, "keep no order"),
        (lambda: zipf(0).accumulator.merge(zipf(1).accumulator), "no history"),
        (gaussian, "log mass of a cell"),
        (lambda: gaussian(size=200), "No estimate yet"),
        (lambda: gaussian(0).accumulator.merge(gaussian(1).accumulator), "keep no cells"),
    ],
    ids=["empty", "mixture", "new", "stuck", "skipped", "counts", "merged", "continuous", "warm-up", "two grids"],
)
@pytest.mark.filterwarnings("error")
def test_every_panel_is_readable_for_any_run(make, expected):
    source, figure = make(), Figure(figsize=(12, 8))
    for panel, ax in zip(PANELS, figure.subplots(2, 3).flat, strict=True):
        assert panel(source, ax=ax) is ax
        assert ax.lines or ax.texts
    figure.draw_without_rendering()
    assert expected in words(figure).replace("\n", " ")


def test_the_report_carries_the_warnings():
    monitor = zipf(power=1.3)
    figure = plots.report(monitor)
    pyplot.close(figure)
    text = " ".join(words(figure).split())
    assert "do not quote" in text
    assert monitor.estimate().warnings[-1] in text


def test_a_checkpoint_is_plotted_with_its_history_and_left_alone(tmp_path):
    states, path = MODEL.sample(5000, np.random.default_rng(0)), tmp_path / "k"
    np.savez(tmp_path / "a.npz", state=states, log_p=MODEL.log_prob(states))
    main(["estimate", str(tmp_path / "a.npz"), "--checkpoint", str(path)])
    before = path.stat().st_mtime_ns
    ax = plots.log_z(path)
    pyplot.close(ax.figure)
    assert len({draws for line in ax.lines for draws in line.get_xdata()}) > 3 * math.log2(5000 / 128)
    assert main(["plot", str(path), "-o", str(tmp_path / "k.pdf")]) == 0
    assert (tmp_path / "k.pdf").read_bytes().startswith(b"%PDF")
    assert path.stat().st_mtime_ns == before
    with pytest.raises(FileNotFoundError):
        plots.log_z(tmp_path / "missing")
    with pytest.raises(InputError, match="cannot be plotted"):
        plots.log_z(3)


def test_matplotlib_is_an_extra(tmp_path):
    script = (
        "import sys, mmstream, mmstream.cli; assert 'matplotlib' not in sys.modules; sys.modules['matplotlib'] = None;"
        "sys.exit(mmstream.cli.main(['plot', 'a', '-o', 'a.png']))"
    )
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 2
    assert "mmstream[plots]" in result.stderr
