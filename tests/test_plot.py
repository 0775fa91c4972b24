import sys

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from reference import lines_at, take
from registry import Twice

import opalg as oa
from opalg import Accelerate, P, plot

A, B = lines_at(0.5)
Q, X0 = P(B) @ P(A), [6, 5]


def drawn(ax, label):
    ax.figure.canvas.draw()
    (line,) = (line for line in ax.lines if line.get_label() == label)
    points = line.get_xydata()
    return points[~np.isnan(points[:, 0])]


@pytest.mark.parametrize("against", ["iterations", "projections", "time"])
def test_convergence_draws_each_run(against):
    table, ax = oa.compare({"plain": Q, "fast": Accelerate(Q)}, X0, [1, 2]), pyplot.subplots()[1]
    assert plot.convergence(table, against, ax=ax) is ax
    history = table.results["plain"].history
    x = getattr(history, against, np.arange(len(history)))
    assert_allclose(drawn(ax, "plain"), np.c_[x, table.errors["plain"]])
    assert_allclose(drawn(plot.convergence(table.results), "plain")[:, 1], history.residual)


def test_a_path_has_every_intermediate_point_and_jump():
    fast = Accelerate(Q, memory=2)
    ax, x = plot.path(fast, X0, steps=2), take(fast, X0, 2)
    assert_allclose(drawn(ax, "iterates"), x)
    expected = [p for y in x[:2] for p in (y, A.project(y), A.project(y), Q(y))]
    assert_allclose(drawn(ax, "steps"), expected)
    assert_allclose(drawn(ax, "accelerated jump"), [Q(x[0]), x[1], Q(x[1]), x[2]])


def test_a_path_shows_the_reflections_of_douglas_rachford():
    T = oa.DouglasRachford(A, B)
    _, first, second, end = T.trace(X0, deep=True).points
    ax = plot.path(T, X0, steps=1)
    assert_allclose(drawn(ax, "steps"), [X0, first, first, second])
    assert_allclose(drawn(ax, "averaging"), [second, end])


@pytest.mark.parametrize(
    "M", [oa.Ball(1, 2), oa.Box(0, 1), oa.Sphere(0, 2), oa.OneHot(), A], ids=repr
)
def test_sets_are_drawn_through_their_own_points(M):
    points = drawn(plot.path(P(M.named("M")), X0), "$M$")
    assert max(M.distance(point) for point in points[::10]) < 1e-3


@pytest.mark.parametrize(
    "op",
    [
        oa.Dykstra([A, B]),
        oa.Shuffle(Q, rng=0),
        Twice(Q),
        oa.Kaczmarz([[1, 0], [1, 1]], [1, 3], order="greedy"),
        Accelerate(oa.Symmetrise(Q)),
    ],
    ids=repr,
)
def test_other_methods_have_paths(op):
    ax = plot.path(op, X0, steps=3)
    assert len(drawn(ax, "iterates")) == 4
    assert len(ax.patches) == 2


def test_the_spectrum():
    ax = plot.spectrum(oa.DouglasRachford(A, B))
    c, s = np.cos(0.5), np.sin(0.5)
    assert_allclose(ax.collections[0].get_offsets(), [[c * c, c * s], [c * c, -c * s]])


def test_bad_arguments():
    with pytest.raises(ValueError, match=r"in the plane.*shape \(3,\)"):
        plot.path(P(oa.Box(0, 1)), [1, 2, 3])
    with pytest.raises(ValueError, match="against must be"):
        plot.convergence(Q.solve(X0), "sweeps")
    with pytest.raises(ValueError, match="give compare a solution"):
        plot.convergence(Q.solve(X0), measure="error")


@pytest.mark.parametrize("name", ["R&D", "50% off", "$5 or $6", "_hidden", "a^{", r"C:\data"])
def test_any_name_is_drawn(name):
    for ax in (plot.path(P(A.named(name)), X0), plot.convergence({name: Q.solve(X0)})):
        ax.figure.canvas.draw()
        assert ax.get_legend().get_texts()[0].get_text().replace(r"\$", "$").strip() == name


CIRCLE_AND_LINE = oa.DouglasRachford(oa.Sphere([0, 0], 1, name="S"), oa.Hyperplane([0, 1], 0.6))


def picture(ax):
    ax.figure.canvas.draw()
    return np.asarray(ax.images[0].get_array())


def test_basins_have_the_hue_of_their_end_and_darken_with_the_iterations():
    ax = plot.basins(CIRCLE_AND_LINE, (-2, 2), (-1, 3), samples=8)
    colours = picture(ax)
    assert ax.images[0].get_extent() == [-2, 2, -1, 3] and ax.images[0].origin == "lower"
    assert_allclose(np.hypot(*drawn(ax, "$S$").T), 1)
    assert_allclose(drawn(ax, "(-0.8, 0.6)"), [[-0.8, 0.6]])
    hues = colours / colours.sum(axis=2, keepdims=True)
    assert np.allclose(hues[:, :4], hues[0, 0]) and np.allclose(hues[:, 4:], hues[0, -1])
    assert not np.allclose(hues[0, 0], hues[0, -1])
    counts = [CIRCLE_AND_LINE.solve([0.25, y]).iterations for y in np.arange(-0.75, 3, 0.5)]
    brightness = colours[np.argsort(counts), 4].sum(axis=1)
    assert (np.diff(brightness) <= 0).all() and brightness[-1] < brightness[0]


def test_basins_without_jax_are_the_same(monkeypatch):
    expected = picture(plot.basins(CIRCLE_AND_LINE, (-2, 2), (-1, 3), 8))
    monkeypatch.setitem(sys.modules, "jax", None)
    with pytest.warns(oa.PerformanceWarning, match=r'pip install ".\[jax\]"') as caught:
        assert_allclose(picture(plot.basins(CIRCLE_AND_LINE, (-2, 2), (-1, 3), 8)), expected)
    assert len(caught) == 1


def test_basins_with_countless_ends_and_with_none():
    onto_a_line = P(oa.Hyperplane([0, 1], 0))
    colours = picture(plot.basins(onto_a_line, (-1, 1), (1, 2), 12))
    assert len(np.unique(colours[0], axis=0)) == 12 and np.allclose(colours, colours[0])
    ax = plot.basins(onto_a_line, (-1, 1), (1, 2), 12, max_iter=0)
    assert (picture(ax) == 1).all() and "not converged" in ax.get_legend_handles_labels()[1]


def test_basins_refuse_what_is_not_in_the_plane():
    with pytest.raises(ValueError, match="op must take points in the plane"):
        plot.basins(P(oa.Ball([0, 0, 0], 1)), (0, 1), (0, 1))
    with pytest.raises(ValueError, match="y_range must have low below high"):
        plot.basins(CIRCLE_AND_LINE, (0, 1), (1, 0))


def test_the_sets_of_a_product_space_are_drawn_one_by_one():
    T = oa.product_douglas_rachford([oa.Ball([0, 0], 1, name="B"), oa.Box(0, 2, name="C")])
    assert plot.path(T, [3, 1]).get_legend_handles_labels()[1][:2] == ["$B$", "$C$"]
