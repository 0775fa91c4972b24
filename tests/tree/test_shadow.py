"""The answer of an expression does not depend on how the method is spelled."""

import pytest
from numpy.testing import assert_allclose

import opalg as oa
from opalg import P

I, S = oa.Identity(), oa.FixedEntries([False, True], 0.0)  # noqa: E741
MAGNITUDE = oa.FourierMagnitude([2, 2])


@pytest.mark.parametrize("wrap", [lambda op: op, lambda op: oa.Relax(op, 0.9), oa.Anderson])
@pytest.mark.parametrize("M", [P(MAGNITUDE), oa.Map(MAGNITUDE.project, oa.Guarantee.NONE)])
def test_hybrid_input_output_on_a_nonconvex_set(wrap, M):
    def function(z, M, S):
        m = M(z)
        return S(m) + (u := z - 0.8 * m) - S(u)

    expression = P(S) @ M + (I - P(S)) @ (I - 0.8 * M)
    for op in (expression, oa.Splitting(function, [M, S])):
        result = wrap(op).solve([2, 0.5])
        assert_allclose(result.x, [2, 0], atol=1e-8)
        assert abs(result.iterate[1]) > 0.1
        assert not oa.certify(op) and oa.certify(op).solves is None
