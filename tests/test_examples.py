"""Each example, run small."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from libraries import HAS_TORCH, needs_torch

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a script in an empty folder, and return its variables and what it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES / "benchmarks")
    monkeypatch.syspath_prepend(EXAMPLES)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        return runpy.run_path(
            str(EXAMPLES / f"{name}.py"), run_name="__main__"
        ), capsys.readouterr().out

    return run


def number(pattern, text):
    return float(re.search(pattern, text)[1])


def test_quick_start(run):
    assert run("quick_start")[1].count("converged") == 4


def test_the_papers_figure(run):
    counts = run("paper_figure", "--small")[0]["found"].to_dict()["iterations"]
    plain, fast = np.reshape(counts, (-1, 2, 2)).mean(axis=1)[0]  # at the least angle
    assert plain > 3 * fast
    assert Path("paper_figure.png").stat().st_size


def test_the_papers_table(run):
    text = run("paper_table", "--small")[1]
    assert number(r"plain +10 / 10 +(\S+)", text) == pytest.approx(71.6, rel=0.15)
    assert number(r"accelerated +10 / 10 +(\S+)", text) == pytest.approx(46.0, rel=0.15)


def test_basins(run):
    found = run("basins", "--small")[0]["found"]
    ends = found.x[found.converged]
    heights = ends @ [0.6, 0.8] - 0.2
    assert len(ends) > 200 and Path("basins.png").stat().st_size
    np.testing.assert_allclose(
        np.c_[np.hypot(*ends.T) - 1.5, heights - heights.round()], 0, atol=1e-8
    )


def test_the_compiled_benchmark_agrees_with_its_loops_by_hand(run):
    text = run("benchmarks/compiled_runs", "--small", "ryu", "sudoku", "image")[1]
    assert text.count("\n| ") - text.count("\n|-") == 3


def test_lasso(run):
    found = run("lasso")[0]
    assert found["miss"] < 1e-8 and found["raw_miss"] < 1e-4


def test_tomography(run):
    found, _ = run("tomography", "--small")
    errors = found["panels"]
    size = np.linalg.norm(found["phantom"])
    assert errors["clean"]["accelerated"][1][-1] < 0.01 * size
    assert errors["1% noise"]["sweeps"][1][-1] < 0.2 * size
    assert Path("tomography.png").stat().st_size


def test_nearest_correlation(run):
    assert np.linalg.eigvalsh(run("nearest_correlation")[0]["nearest"].x)[0] > -1e-9
    Path("A.txt").write_text("# three assets\n1 1 0\n1 1 1\n0 1 1\n", encoding="utf-8-sig")
    run("nearest_correlation", "A.txt", "--output", "X.txt")
    assert np.loadtxt("X.txt")[0, 1] == pytest.approx(0.76069, abs=1e-5)  # Higham's example


def test_sudoku(run):
    assert "Solved 1 of 1" in run("sudoku")[1]
    Path("clash.txt").write_text("11" + "." * 79)
    assert "Solved 0 of 1" in run("sudoku", "clash.txt", "--max-iter", 20)[1]


@pytest.mark.parametrize("name", ["sudoku", "nearest_correlation"])
def test_an_unreadable_file_is_named(run, name, capsys):
    Path("notes.txt").write_text("1 2 3\nfour\n")
    with pytest.raises(SystemExit):
        run(name, "notes.txt")
    assert "cannot use notes.txt" in capsys.readouterr().err


def test_phase_retrieval(run):
    assert number(r"RAAR +relative error (\S+)", run("phase_retrieval", "--small")[1]) < 1e-3


def test_fixed_effects(run):
    assert number(r"fixed effects +(\S+)", run("fixed_effects", "--small")[1]) == pytest.approx(
        0.5, abs=0.03
    )


def test_tutorial(run):
    found, text = run("tutorial")
    assert "Passed." in text
    assert found["observed"] == pytest.approx(found["rate"], abs=1e-3)
    assert text.count("converged") == 6


def test_readme_pictures(run):
    run("readme_pictures")
    assert {path.name for path in Path().glob("*.png")} == {"path.png", "convergence.png"}


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("linear_systems", 1),
        ("default_calls", 21),
        ("splittings", 10 if HAS_TORCH else 5),
        ("scaling", 12),
    ],
)
def test_benchmarks_that_need_no_peer_print_their_tables(run, name, rows):
    text = run(f"benchmarks/{name}", "--small")[1]
    assert text.count("\n| ") - text.count("\n|-") == rows


def test_a_checkout_beside_itself(run):
    text = run("benchmarks/revisions", EXAMPLES.parent, "--small", "--only", "nearest_point")[1]
    assert text.count("`nearest_point`") == 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 0.9\n0.2 1\n", "no finite symmetric matrix"),
        ("1 0.9 0\n0.9 1 0\n", "no finite symmetric matrix"),
        ("1 nan\nnan 1\n", "no finite symmetric matrix"),
        ("1 0,9\n0,9 1\n", "could not convert string '0,9'"),
    ],
)
def test_a_faulty_matrix_is_refused_with_the_cause(run, text, cause, capsys):
    Path("A.txt").write_text(text)
    with pytest.raises(SystemExit):
        run("nearest_correlation", "A.txt")
    assert cause in capsys.readouterr().err


@needs_torch
def test_plug_and_play(run):
    errors = run("plug_and_play", "--small")[0]["errors"]
    assert errors["answer"] < errors["damaged"] / 2
    assert Path("plug_and_play.png").stat().st_size


def test_new_splitting(run):
    found, text = run("new_splitting", "--small")
    assert found["refuted"].counterexample and found["certificate"].converges
    assert found["high"] < 0.5 and text.count("converged") == 2


def test_total_variation(run):
    found = run("total_variation", "--small")[0]
    errors, images = found["errors"], found["images"]
    assert found["certificate"].converges and errors["minimise"] < errors["least squares"] / 2
    assert np.allclose(images["mine"], images["minimise"], atol=0.02)


def test_superiorisation(run):
    text = run("superiorisation", "--small")[1]
    assert number(r"superiorised.* (\S+)%", text) < number(r"sweeps.* (\S+)%", text) / 2


def test_quantile_kaczmarz(run):
    errors = run("quantile_kaczmarz")[0]["errors"]
    assert errors["quantile"] < 1e-9 and errors["least squares"] > 0.01


def test_radiation_plan(run):
    found = run("radiation_plan", "--small")[0]
    dose = found["dose"]
    assert dose[found["tumour"]].min() > 60 - 1e-6 and dose[found["cord"]].max() < 25 + 1e-6
    assert found["impossible"].status == "inconsistent"


def test_a_correlation_matrix_with_a_floor_weights_and_a_kept_block(run):
    np.savetxt("W.txt", 1 + np.add.outer(range(4), range(4)))
    found = run("nearest_correlation", "--floor", 0.01, "--weights", "W.txt", "--keep", 2)[0]
    X = found["nearest"].x
    assert X[0, 1] == 0.9 and np.linalg.eigvalsh(X)[0] == pytest.approx(0.01)


def test_the_gallery_of_theorems(run):
    variables, text = run("theorems")
    assert len(variables["found"]) >= 10 and all(variables["found"].values())
    assert "ours:   lam < 2 - gamma/(2*beta)" in text
    pairs = re.findall(r"theirs: (0\.\d+)\n  ours:   (0\.\d+)", text)
    assert len(pairs) == 4 and all(0 <= float(b) / float(a) - 1 < 1e-4 for a, b in pairs)


def test_adaptive_steps(run):
    fixed, adaptive = run("adaptive_steps")[0]["table"].to_dict()["measure"]
    assert adaptive < fixed and Path("adaptive_steps.png").stat().st_size


def test_optimal_transport(run):
    plan = run("optimal_transport", "--small")[0]["plan"]
    np.testing.assert_allclose([plan.sum(0), plan.sum(1)], 1 / 20)
    assert Path("optimal_transport.png").stat().st_size


def test_raking(run):
    found, text = run("raking")
    assert text.count("converged") == 2 and found["miss"] < 1e-9
    assert found["factors"].max() == pytest.approx(1.6) and found["factors"].min() >= 0.6 - 1e-12


def test_sparse_recovery(run):
    euclidean, plain, fast = run("sparse_recovery")[0]["table"].to_dict()["error"]
    assert euclidean > 1 and max(plain, fast) < 1e-8
