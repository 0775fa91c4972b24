"""Each example, run small."""

import gzip
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse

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


def test_matrix_market(run, rng):
    scipy.io.mmwrite("A.mtx", scipy.sparse.random(60, 20, 0.3, random_state=rng))
    assert number(r"LAPACK: (\S+)", run("matrix_market", "A.mtx")[1]) < 1e-9


@pytest.mark.parametrize("name", ["ash958", "well1033"])
def test_matrix_market_on_real_data(run, data, name):
    assert (
        number(r"LAPACK: (\S+)", run("matrix_market", data / "matrices" / f"{name}.mtx")[1]) < 1e-9
    )


def test_the_papers_figure(run):
    plain, fast = run("paper_figure", "--small")[0]["counts"].mean(axis=2)
    assert plain[0] > 3 * fast[0]
    assert Path("paper_figure.png").stat().st_size


def test_the_papers_table(run):
    text = run("paper_table", "--small")[1]
    assert number(r"plain +(\S+)", text) == pytest.approx(71.6, rel=0.15)
    assert number(r"accelerated +(\S+)", text) == pytest.approx(46.0, rel=0.15)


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
    Path("A.csv").write_text("# three assets\n1;1;0;\n1, 1, 1\n0 1 1\n", encoding="utf-16")
    run("nearest_correlation", "A.csv", "--output", "X.txt")
    assert np.loadtxt("X.txt")[0, 1] == pytest.approx(0.76069, abs=1e-5)  # Higham's example


def test_sudoku(run):
    assert "Solved 1 of 1" in run("sudoku")[1]
    Path("clash.txt").write_text("11" + "." * 79)
    assert "Solved 0 of 1" in run("sudoku", "clash.txt", "--max-iter", 20)[1]


@pytest.mark.parametrize("name", ["sudoku", "nearest_correlation", "matrix_market"])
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
    ("name", "rows"), [("linear_systems", 1), ("splittings", 3), ("scaling", 12)]
)
def test_benchmarks_that_need_no_peer_print_their_tables(run, name, rows):
    text = run(f"benchmarks/{name}", "--small")[1]
    assert text.count("\n| ") - text.count("\n|-") == rows


def test_a_checkout_beside_itself(run):
    text = run("benchmarks/revisions", EXAMPLES.parent, "--small", "--only", "nearest_point")[1]
    assert text.count("`nearest_point`") == 2


CORRELATIONS = np.array([[1, 0.9, -0.25], [0.9, 1, 0.5], [-0.25, 0.5, 1]])
AS_SAVED = {
    "named": ",a,b c,d\na,1.0,0.9,-0.25\nb c,0.9,1.0,0.5\nd,-0.25,0.5,1.0\n",
    "numbered": ",0,1,2\n0,1.0,0.9,-0.25\n1,0.9,1.0,0.5\n2,-0.25,0.5,1.0\n",
    "numbered columns": "0,1,2\n1.0,0.9,-0.25\n0.9,1.0,0.5\n-0.25,0.5,1.0\n",
    "years": ",2001,2002,2003\n2001,1,0.9,-0.25\n2002,0.9,1,0.5\n2003,-0.25,0.5,1\n",
    "title": "Correlations of 3 assets, 2020\n\n1 0.9 -0.25\n0.9 1 0.5\n-0.25 0.5 1\n",
    "decimal commas": "Titel;;\r\n1;0,9;-0,25\r\n0,9;1;0,5\r\n-0,25;0,5;1\r\n;;\r\n",
    "spaces and decimal commas": "1 0,9 −0,25\n0,9 1 0,5\n−0,25 0,5 1\n",
    "accountants' negatives": "1,0.9,(0.25)\n0.9,1,0.5\n0.25-,0.5,1\n",
    "zeros above": "1,0,0\n0.9,1,0\n-0.25,0.5,1\n",
    "zeros below": "1 0.9 -0.25\n0 1 0.5\n0 0 1\n",
    "blanks above": "\ta\tb\tc\na\t1\t\t\nb\t0.9\t1\t\nc\t-0.25\t0.5\t1\n",
    "blanks below": "1,0.9,-0.25\n,1,0.5\n,,1\n",
}


@pytest.mark.parametrize("text", AS_SAVED.values(), ids=AS_SAVED)
def test_a_matrix_as_people_save_it(run, text):
    Path("A.csv").write_text(text, encoding="utf-8", newline="")
    assert np.array_equal(run("nearest_correlation", "A.csv")[0]["A"], CORRELATIONS)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,0.9\n0.2,1\n", "not symmetric: entry 2 of line 1 is 0.9"),
        ("1,0.9,NA\n0.9,1,0.5\nNA,0.5,1\n", "line 1: entry 3 is missing"),
        ("1,0.9\nO.9,1\n", "line 2: 'O.9' is not a finite number"),
    ],
)
def test_a_faulty_matrix_is_refused_with_the_place(run, text, cause, capsys):
    Path("A.csv").write_text(text)
    with pytest.raises(SystemExit):
        run("nearest_correlation", "A.csv")
    assert cause in capsys.readouterr().err


def test_new_splitting(run):
    found, text = run("new_splitting", "--small")
    assert found["refuted"].counterexample and found["certificate"].converges
    assert found["high"] < 0.5 and text.count("converged") == 2


def test_total_variation(run):
    found = run("total_variation", "--small")[0]
    errors, images = found["errors"], found["images"]
    assert found["certificate"].converges and errors["minimise"] < errors["least squares"] / 2
    assert np.allclose(images["mine"], images["minimise"], atol=0.02)


@pytest.mark.parametrize("end", ["\r", "\r\n"])
@pytest.mark.parametrize("name", ["A.mtx", "A.mtx.gz"])
def test_matrix_market_with_other_line_ends(run, end, name):
    lines = ["%%MatrixMarket matrix coordinate real general", "% two", "2 2 2", "1 1 3", "2 2 4"]
    with (gzip.open if name.endswith("gz") else open)(name, "wb") as file:
        file.write(end.join(lines).encode())
    assert np.array_equal(run("matrix_market", name)[0]["A"].toarray(), [[3, 0], [0, 4]])


BANNER = "%%MatrixMarket matrix coordinate real general\n2 2 2\n"


@pytest.mark.parametrize(
    ("written", "value"),
    [("1,5", 1.5), ("1.5D+02", 150), ("−2", -2), ("+.5e1", 5), ("1.5-100", 1.5e-100)],
)
def test_numbers_in_a_matrix_market_file(run, written, value):
    Path("A.mtx").write_text(f"{BANNER}1 1 {written}\n2 2 4\n", "utf-8")
    assert run("matrix_market", "A.mtx")[0]["A"].toarray().tolist() == [[value, 0], [0, 4]]


@pytest.mark.parametrize(
    "entry",
    ["2 2 1,500", "2 2 1/2", "2 2 1 500", "2 2", "2 2 4x", "2.5 2 4", "2 2 1.2.3", "2 2 1_0"],
)
def test_a_line_that_would_be_misread_is_named(run, entry, capsys):
    Path("A.mtx").write_text(f"{BANNER}1 1 3\n{entry}\n")
    with pytest.raises(SystemExit):
        run("matrix_market", "A.mtx")
    assert "line 4" in capsys.readouterr().err


@pytest.mark.parametrize("damage", [lambda b: b[:-12], lambda b: b[:12] + bytes(9) + b[21:]])
def test_a_damaged_archive_gets_a_message(run, damage, capsys):
    Path("A.mtx.gz").write_bytes(damage(gzip.compress(f"{BANNER}1 1 3\n2 2 4\n".encode())))
    with pytest.raises(SystemExit):
        run("matrix_market", "A.mtx.gz")
    assert "cannot use A.mtx.gz" in capsys.readouterr().err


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


@pytest.mark.parametrize("corner", ["NaN", "", "about 1", "#DIV/0!"])
def test_a_bad_first_cell_is_not_taken_for_a_corner_of_labels(run, corner, capsys):
    Path("A.csv").write_text(f"{corner},0.9,-0.25\n0.9,1,0.5\n-0.25,0.5,1\n")
    with pytest.raises(SystemExit):
        run("nearest_correlation", "A.csv")
    assert "line 1" in capsys.readouterr().err


def test_the_gallery_of_theorems(run):
    variables, text = run("theorems")
    assert len(variables["found"]) >= 10 and all(variables["found"].values())
    assert "ours:   lam < 2 - gamma/(2*beta)" in text
    pairs = re.findall(r"theirs: (0\.\d+)\n  ours:   (0\.\d+)", text)
    assert len(pairs) == 4 and all(0 <= float(b) / float(a) - 1 < 1e-4 for a, b in pairs)


def test_adaptive_steps(run):
    fixed, adaptive = run("adaptive_steps")[0]["table"].to_dict()["measure"]
    assert adaptive < fixed and Path("adaptive_steps.png").stat().st_size
