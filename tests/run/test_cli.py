import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import uqplib as uqp
from uqplib._run.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    shutil.copytree(Path(__file__).parents[1] / "files/samples", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_solve_then_verify(run):
    status, out, err = run("solve two_matrices.mat --name R -o out/s.npz -o s.csv -o s.sigmf")
    assert (status, err) == (0, "")
    assert "27.33774521" in out and "[0 -42.7 54.275 12.253]" in out and Path("s.sigmf").exists()
    status, out, _ = run("verify real_imag_pairs.csv out/s.npz --pairs --json")
    assert status == 0 and json.loads(out)["proven_bound"] == pytest.approx(27.337745214, 1e-6)
    status, out, err = run("verify two_matrices.mat out/s.npz --name M")
    assert (status, out) == (1, "") and "different matrix" in err


@pytest.mark.parametrize(
    "flags, options",
    [
        ("--minimize --tol 1e-4 --seed 3", {"minimize": True, "tol": 1e-4, "rng": 3}),
        ("--alphabet 4 --prove --time-limit 60", {"alphabet": 4, "prove": True}),
        ("--phase-bounds -1e-1 high.txt", {"phase_bounds": (-0.1, [0.1, 0.2, 0.3, 0.4])}),
    ],
)
def test_options_reach_solve(run, flags, options):
    Path("high.txt").write_text("0.1\n0.2\n0.3\n0.4")
    facts = json.loads(run(f"solve matlab.csv --json {flags}")[1])
    sol = uqp.solve(uqp.load_matrix("matlab.csv"), **options)
    assert (facts["value"], facts["bound"], facts["tol"]) == (sol.value, sol.bound, sol.tol)
    assert facts["phases_deg"] == np.angle(sol.s, deg=True).tolist()


@pytest.mark.parametrize("name", ["s.npz", "s.csv", "s.mat"])
def test_an_output_serves_as_a_start(run, name):
    run(f"solve matlab.csv -o {name}")
    facts = json.loads(run(f"solve matlab.csv --json --start {name}")[1])
    assert facts["value"] == pytest.approx(27.337745214)


def test_json_is_strict_where_gamma_is_undefined(run):
    Path("negative.csv").write_text("-5,1\n1,-5")
    assert json.loads(run("solve negative.csv --json")[1])["gamma"] is None


@pytest.mark.parametrize(
    "line, message",
    [
        ("", "required"),
        ("solve", "FILE"),
        ("solve missing.mat", "missing.mat: No such file"),
        ("solve two_matrices.mat", "--name"),
        ("solve real_imag_pairs.csv", "--pairs"),
        ("solve upper_triangle_only.npy", "only one triangle"),
        ("solve matlab.csv --alphabet four", "invalid int"),
        ("solve matlab.csv --alphabet 0", "alphabet"),
        ("solve matlab.csv --seed -1", "rng"),
        ("solve matlab.csv --phase-bounds 0 pi", "neither a number nor a file"),
        ("solve matlab.csv -o code.wav", "ending in"),
        ("solve matlab.csv -o ./matlab.csv", "overwrite the matrix"),
        ("solve matlab.csv -o julia.txt/s.npz", "not a folder"),
        ("verify matlab.csv matlab.csv", "not written by save"),
        ("sweep matlab.csv -p n", "no values"),
    ],
)
def test_a_mistake_is_one_line(run, line, message):
    status, out, err = run(line)
    assert status != 0 and out == "" and err.count("\n") == 1 and message in err


def test_the_module_is_the_command_even_in_an_ascii_console(run, monkeypatch):
    Path("wide.csv").write_text("5,5,5\n5,5,5")
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    done = subprocess.run(
        [sys.executable, "-m", "uqplib", "solve", "wide.csv"], capture_output=True
    )
    assert done.returncode == 1 and done.stderr.startswith(b"uqp: R must be square")
