"""The demos as commands, cut short."""

import csv
import math
import re
import runpy
import shutil

import pytest
import stability
from helpers import PROJECT, launch, succeed

import llg_fenicsx as llg

pytestmark = pytest.mark.serial
DEMOS = PROJECT / "demos"


def test_mumag4_runs_when_copied_alone(folder):
    shutil.copy(DEMOS / "mumag4.py", folder)
    flags = "mumag4.py", "--h", 8, "--duration", 0.15, "--out", "run"
    said = succeed(*flags, "-log_view", ranks=2, cwd=folder)
    assert float(re.search(r"from OOMMF: (\S+)", said)[1]) < 0.025
    assert float(re.search(r"<mx>: (\S+) ps", said)[1]) == pytest.approx(138.5, abs=1)
    assert "LLGPredictor" in said and "LLGBoundary" in said
    assert llg.load(folder / "run").table["t"] / 1e-12 == pytest.approx(range(151))
    assert (folder / "run/mumag4.png").stat().st_size > 10_000
    assert "theta must lie" in launch(*flags, "--theta", 2, cwd=folder).stderr


def test_mumag4_offers_the_default_scheme(folder):
    flags = DEMOS / "mumag4.py", "--scheme", "damped-midpoint", "--h", 10, "--duration", 0.02
    succeed(*flags, "--out", folder)
    assert "DampedMidpoint" in (folder / "run.json").read_text()


def test_a_sweep_shows_the_orders_and_carries_on_from_its_csv(folder):
    flags = DEMOS / "convergence.py", "--until", 0.0512, "--structured", "--out", folder
    said = succeed(*flags, ranks=2)
    orders = [float(order) for order in re.findall(r"order (\S+),", said)]
    assert orders == pytest.approx([1, 1, 2, 2], abs=0.2)
    path = folder / "convergence.csv"
    path.write_bytes(path.read_bytes()[:-5])
    assert "1 of 24 cases" in succeed(*flags)
    assert len(list(csv.DictReader(path.read_text().splitlines()))) == 24


def test_strain_and_exchange_bias_match_their_closed_forms(folder):
    said = succeed(DEMOS / "own_energy.py", "--out", folder)
    found = [float(number) for number in re.findall(r"(?:of|at) (\d\S*)", said)]
    assert found == pytest.approx([8800, 0.11050], rel=0.01)


@pytest.mark.filterwarnings("error::llg_fenicsx.ResolutionWarning")
def test_the_tunnel_sensor_starts_from_the_mean_conductance(folder, monkeypatch):
    """A centred vortex has ⟨m₁ · m₂⟩ = 0, and a field along the reference lowers the resistance."""
    monkeypatch.chdir(folder)
    monkeypatch.setattr("sys.argv", ["demo", "--radius", "24", "--steps", "3"])
    resistances = runpy.run_path(str(DEMOS / "tunnel_sensor.py"))["up"][:, 1]
    conductance = (1 / 10e-12 + 1 / 25e-12) / 2 * math.pi * 24e-9**2
    assert resistances[0] * conductance == pytest.approx(1, rel=0.03)
    assert resistances[1] < 0.99 * resistances[0]


def test_a_small_lens_focuses_near_its_far_edge(folder):
    said = succeed(DEMOS / "lens.py", "--radius", 1.2, "--h", 100, cwd=folder)
    x, y, gain = map(float, re.search(r"at \((\S+), (\S+)\) µm with (\S+)", said).groups())
    assert (x, y) == pytest.approx((1.2, 0), abs=0.4) and gain > 2  # within half a wavelength


@pytest.mark.parametrize(
    "flags",
    [
        ("--side", 400, "--h", 40, "--check", 35, "--evaluations", 16),
        pytest.param((), marks=pytest.mark.slow),
    ],
)
def test_the_demultiplexer_sends_each_frequency_to_its_output(flags, folder):
    said = succeed(DEMOS / "demultiplexer.py", *flags, cwd=folder, timeout=590)
    contrasts = [float(number) for number in re.findall(r"(\S+) dB", said)]
    assert len(contrasts) == 4 and min(contrasts) > 10


def test_mumag6_has_the_closed_forms(folder):
    errors = re.findall(r"off by (\S+)%", succeed(DEMOS / "mumag6.py", cwd=folder))
    assert list(map(float, errors)) == pytest.approx([0] * 6, abs=1)


def test_a_wall_above_walkers_breakdown_moves_about_as_fast_as_the_spins_drift(folder):
    said = succeed(DEMOS / "wall_speed.py", "--currents", 1, "--duration", 1, cwd=folder)
    assert 1 < float(re.search(r"at (\S+) u", said)[1]) < 1.2


@pytest.mark.parametrize("flags", [("--inputs", "110"), pytest.param((), marks=pytest.mark.slow)])
def test_the_gate_gives_the_majority(flags, folder):
    said = succeed(DEMOS / "gate.py", *flags, cwd=folder)
    rows = re.findall(r"= (\d) (\d) (\d) gives (\d)", said)
    assert len(rows) == (1 if flags else 8)
    assert [row[3] for row in rows] == [sorted(row[:3])[1] for row in rows]


def printed(name, *flags, folder, monkeypatch, capsys):
    """What a demo prints when it runs in this process, which spares it the start of another."""
    monkeypatch.chdir(folder)
    monkeypatch.setattr("sys.argv", ["demo", *map(str, flags)])
    monkeypatch.setattr("figures.save", lambda *arguments: None)
    runpy.run_path(str(DEMOS / f"{name}.py"))
    return capsys.readouterr().out


@pytest.mark.filterwarnings("error::llg_fenicsx.ResolutionWarning")
@pytest.mark.parametrize(
    ("name", "flags", "pattern", "expected", "tolerance"),
    [
        ("spin_flop", ("--fields", 3), r"comes at (\S+) T", 7.0887, 0.005),
        pytest.param(
            "fast_wall", ("--currents", 2), r"(\S+) m/s", 7907, 79, marks=pytest.mark.slow
        ),
        ("ferrimagnet", ("--values", 2), r"within (\S+) m/s", 0, 1),
        ("exchange_bias", ("--size", 24, "--fields", 3), r"one: .* at (\S+) mT", -41.7, 3),
    ],
)
def test_the_demos_of_sublattices_meet_their_closed_forms(
    name, flags, pattern, expected, tolerance, folder, monkeypatch, capsys
):
    said = printed(name, *flags, folder=folder, monkeypatch=monkeypatch, capsys=capsys)
    assert float(re.search(pattern, said)[1]) == pytest.approx(expected, abs=tolerance)


@pytest.mark.filterwarnings("error::llg_fenicsx.ResolutionWarning")
def test_a_fit_to_a_small_dot_finds_its_parameters(folder, monkeypatch, capsys):
    flags = "--length", 24, "--modes", 4, "--fields", 0.3
    said = printed("fit_spectrum", *flags, folder=folder, monkeypatch=monkeypatch, capsys=capsys)
    (A, K, _) = rows = re.findall(r"= (\S+) ± (\S+) .*true: (.*)\)", said)
    assert all(abs(float(fit) - float(true)) < 3 * float(error) for fit, error, true in rows)
    assert all(float(error) < 0.02 * float(true) for _, error, true in (A, K))


def test_a_shaped_pulse_switches_a_small_cell_with_less_heat(folder, monkeypatch, capsys):
    flags = "--radius", 4, "--duration", 0.3, "--points", 3, "--tol", 1e-2
    said = printed("cheapest_pulse", *flags, folder=folder, monkeypatch=monkeypatch, capsys=capsys)
    constant, cheapest = map(float, re.findall(r"takes (\S+) fJ", said))
    assert 0.5 * constant < cheapest < constant


def test_a_small_magnetite_grain_has_its_peak_on_the_central_ridge(folder):
    flags = "--size", 20, "--directions", 1, "--fields", 121
    said = succeed(DEMOS / "magnetite.py", *flags, cwd=folder)
    B_c, B_u = map(float, re.search(r"Bc = (\S+) mT, Bu = (\S+) mT", said).groups())
    assert B_c > 0 and abs(B_u) <= 1  # in mT; half a step of the field


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [p.stem for p in sorted(DEMOS.glob("*.py")) if "with figure(" in p.read_text()]
)
def test_a_demo_of_the_gallery_draws_its_figure(name, folder):
    result = launch(DEMOS / f"{name}.py", ranks=2, cwd=folder, timeout=590)
    assert result.returncode == 0 and "ResolutionWarning" not in result.stderr, result.stderr
    assert (folder / f"results/{name}.png").stat().st_size > 5000


@pytest.mark.parametrize(("theta", "stable"), [(0, 0), (0.4375, 1), (1, 0)])
def test_pc2_is_most_stable_near_one_half(theta, stable):
    assert stability.stability("netgen", 0, "random", 1, theta, 0.006)["stable"] == stable
