"""What every operator promises."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from matplotlib.mathtext import MathTextParser
from numpy.testing import assert_allclose, assert_array_equal
from reference import generators, never_rises, norm, normal, take
from registry import OPERATORS, SOLUTION

import opalg
from opalg import Accelerate, Guarantee, check_operator

every_operator = pytest.mark.parametrize("op", OPERATORS.values(), ids=OPERATORS)


def test_every_public_operator_is_registered():
    public = [getattr(opalg, name) for name in opalg.__all__]
    classes = {c for c in public if isinstance(c, type) and issubclass(c, opalg.Operator)}
    assert classes - {type(op) for op in OPERATORS.values()} == {
        opalg.Operator,
        opalg.Varying,  # it has no guarantee to hold it to: see test_run_state.py
        *(opalg.Linear, opalg.Gradient, opalg.Monotone, opalg.Conjugate),  # see test_primal_dual.py
        *(opalg.Resolvent, opalg.Cocoercive),  # see test_parts_by_class.py
    }


@every_operator
@settings(max_examples=10)
@given(rng=generators)
def test_the_decrease_holds(op, rng):
    x = SOLUTION + normal(rng, 6) * 10 ** rng.uniform(-2, 2)
    for T in (op, op.reversed()):
        point, decrease = T.apply(x)
        gain, slack = norm(x - SOLUTION) ** 2 - norm(point - SOLUTION) ** 2, 1e-11 * norm(x) ** 2
        assert gain >= decrease - slack
        assert T.guarantee is Guarantee.BOUND or gain <= decrease + slack


@every_operator
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_type_is_kept_and_the_input_untouched(op, dtype, rng):
    x = normal(rng, 12, dtype)[::2]
    before = x.copy()
    x.flags.writeable = False
    result = op.solve(x, rtol=0, max_iter=2)
    for output in [op(x), op.shadow(x), result.x, result.iterate, *op.trace(x, deep=True).points]:
        assert output.dtype == dtype
        assert not np.shares_memory(output, x)
    assert_array_equal(x, before)


@every_operator
@pytest.mark.parametrize("deep", [False, True])
def test_the_trace_ends_where_apply_does(op, deep, rng):
    x, twins = 5 * normal(rng, 6), [pickle.loads(pickle.dumps(op)) for _ in range(2)]
    trace, (point, decrease) = twins[0].trace(x, deep=deep), twins[1].apply(x)
    assert_array_equal(trace.points[0], x)
    assert_allclose(trace.points[-1], point, atol=1e-12)
    assert trace.decrease == pytest.approx(decrease, abs=1e-10)
    assert len(trace.points) == len(trace.decreases) + 1
    assert deep or trace.factors == tuple(twins[0].factors)


@every_operator
def test_it_pickles_and_prints(op, rng):
    x = normal(rng, 6)
    twin = pickle.loads(pickle.dumps(op))
    assert_array_equal(take(twin, x, 3), take(op, x, 3))
    assert repr(twin) == repr(op)
    assert MathTextParser("path").parse(op._repr_latex_()).width > 0


@every_operator
def test_the_mirror_of_the_mirror_is_the_operator(op):
    assert op.reversed().reversed() == op


@every_operator
@pytest.mark.parametrize("memory", [1, 3, None])
def test_acceleration_gains_on_the_solution(op, memory, rng):
    x0 = 5 * normal(rng, 6)
    fast = Accelerate(op, memory=memory)
    assert never_rises([norm(x - SOLUTION) for x in take(fast, x0, 8)], 1e-9)
    result = fast.solve(x0)
    assert result.converged
    assert norm(op(result.iterate) - result.iterate) < 1e-8


@every_operator
def test_it_passes_its_own_check(op):
    report = check_operator(op, np.ones(6), samples=10)
    assert report.passed, report
