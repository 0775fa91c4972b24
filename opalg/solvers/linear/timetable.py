"""When each factorisation has its turn: once iterating is expected to cost more than it does.

Costs are in operations of SuperLU's, of which there are about 1.5e9 in a second.
"""

import enum
import importlib.util
import math
from collections.abc import Callable, Iterator
from functools import cache

from ...inputs import is_sparse
from ...iteration.options import Limits
from ...kernels.linalg.factorisation import svd_doubles, svd_work
from ...kernels.linalg.fill import Cost, ordered_cost, plain_cost
from ...kernels.linalg.matrices import Matrix, entry_count, is_matrix_free, may_be_copied
from ...kernels.linalg.products import Products

_QUICK = 1.5e7  # a hundredth of a second, which is never worth iterating for
_EASY_PROBLEM = 100  # for each entry: what iterating takes if the matrix is well conditioned
_HARDER = 20  # a matrix that fails its first factorisation is expected to take so many times that
_SPARSE_SWEEP, _DENSE_SWEEP, _PYTHON = 7, 0.5, 7.5e4  # for each entry, and round each sweep
_PRODUCT = _QUICK / 40  # with an operator. So one with up to 40 rows or columns is made dense
_ORDERING = 750  # for each entry: five times what a close estimate of the fill takes
_LOW_RANK = 3  # it takes so many times as long as a factorisation for full rank
_SVD_SPEED = 6  # LAPACK does so many of its operations in the time of one of SuperLU's
_MOST_SVD = 8e10  # of those, which take some seconds
_MOST_PRODUCTS = 1000  # to make an operator dense
_ROOM, _FEW_COPIES = 2**25, 6  # a factorisation may take 256 MiB, or so many times the matrix
_SMALL_SHARE = 1 / 4  # of a matrix that may not be copied, which its factorisation may take
_FIRST_FORECAST = 16  # sweeps, before which a run says little of how long it will take
SHARE_OF_LIMIT = 0.8  # of max_iter, after which the rest is kept for other routes


class DirectMethod(enum.Enum):
    """The factorisations, from the cheapest up."""

    FULL_RANK = enum.auto()
    LOW_RANK = enum.auto()
    SVD = enum.auto()


class Costs:
    """Those of a matrix, for so many right sides. What would not fit in memory costs infinity."""

    def __init__(self, products: Products, sides: int = 1) -> None:
        self.A, self.shape, self.sides = products.A, products.shape, sides
        runs = math.ceil(sides / 4)  # sweeps can take four right sides at a time
        (m, n), self.is_operator = self.shape, is_matrix_free(self.A)
        self.entries = 0 if self.is_operator else entry_count(self.A)
        self._known: dict[object, float] = {}
        self.room = max(_ROOM, _FEW_COPIES * self.entries)
        if not (self.is_operator or may_be_copied(self.A)):
            self.room = int(_SMALL_SHARE * self.entries)
        self.sweep = _PYTHON + self.entries * (_SPARSE_SWEEP if is_sparse(self.A) else _DENSE_SWEEP)
        self.sweep = runs * (self.sweep + 2 * _PRODUCT * self.is_operator)
        # Sweeps do best on wide matrices.
        self.easy = _QUICK + runs * _EASY_PROBLEM * self.entries / (2 if m < n else 1)
        self.svd = svd_work(self.shape) / _SVD_SPEED + min(m, n) * _PRODUCT * self.is_operator
        is_long = svd_work(self.shape) > _MOST_SVD
        is_long |= self.is_operator and min(m, n) > _MOST_PRODUCTS
        if is_long or svd_doubles(self.shape) > self.room:
            self.svd = math.inf

    def work(self, method: DirectMethod, allowed: float = math.inf) -> float:
        """The estimate is closer if what is ``allowed`` makes that worth its own cost."""
        if method is DirectMethod.SVD:
            return self.svd
        if self.is_operator or not _has_scipy():
            return math.inf
        factor = _LOW_RANK if method is DirectMethod.LOW_RANK else 1
        by_gram = method is DirectMethod.LOW_RANK or self.shape[0] != self.shape[1]
        work = factor * self._estimate(plain_cost, by_gram)
        is_dear = work > min(allowed, _QUICK)
        if is_sparse(self.A) and is_dear and allowed >= _ORDERING * self.entries:
            return min(work, factor * self._estimate(ordered_cost, by_gram))
        return work

    def _estimate(self, cost: Callable[[Matrix, bool], Cost], by_gram: bool) -> float:
        if (key := (cost, by_gram)) not in self._known:
            work, doubles = cost(self.A, by_gram)
            self._known[key] = work if doubles <= self.room else math.inf
        return self._known[key]


@cache
def _has_scipy() -> bool:
    return importlib.util.find_spec("scipy") is not None


class Timetable:
    """That of one right side. Unless it ``may_choose``, sweeps are given a long run."""

    def __init__(self, costs: Costs, limits: Limits, *, may_choose: bool) -> None:
        self.costs, self.limits, self.may_choose = costs, limits, may_choose
        self.untried = list(DirectMethod)
        self.expected = 0.0 if limits.rtol == 0 else costs.easy  # the cost of iterating
        # With every cut kept, sweeps end within as many steps as the rank, but for rounding.
        self.termination = 3 * min(costs.shape) + 2 * _FIRST_FORECAST

    def for_damped(self, larger: Products) -> "Timetable":
        """That of the larger system of a damped fit, whose SVD is of the matrix itself."""
        costs = Costs(larger, self.costs.sides)
        costs.svd = self.costs.svd
        return Timetable(costs, self.limits, may_choose=self.may_choose)

    def expect(self, cost: float) -> None:
        """The expected cost of iterating only ever rises, so what has been due stays due."""
        self.expected = max(self.expected, cost)

    def expect_trouble(self) -> None:
        """The matrix has turned out to be singular, or nearly so."""
        self.expect(_HARDER * self.costs.easy)

    def rule_out(self, method: DirectMethod) -> None:
        self.untried = [other for other in self.untried if other is not method]

    def prefer(self, method: DirectMethod) -> None:
        """It goes first, even if it takes as long as a hard problem would."""
        self.untried.sort(key=lambda other: other is not method)
        self.expect_trouble()

    @property
    def due(self) -> DirectMethod | None:
        """The first that is untried, and cheaper than iterating. That may estimate its fill."""
        for method in self.untried:
            must_wait = method is DirectMethod.LOW_RANK and DirectMethod.FULL_RANK in self.untried
            if not must_wait and self.costs.work(method, self.expected) < self.expected:
                return method
        return None

    def take(self) -> Iterator[DirectMethod]:
        """Each that is due, one after the other."""
        while (method := self.due) is not None:
            self.rule_out(method)
            yield method
            self.expect_trouble()

    def hands_over(self, done: int, to_go: float) -> bool:
        """Take note of a run's sweeps so far and of its forecast, and say whether it is to end."""
        if done < (_FIRST_FORECAST if self.may_choose else self.termination):
            return False
        if DirectMethod.SVD not in self.untried:  # sweeps can only polish what that has found
            return done >= self.termination
        is_late = done >= max(self.termination, SHARE_OF_LIMIT * self.limits.max_iter)
        self.expect(math.inf if is_late else to_go * self.costs.sweep)
        return self.due is not None
