"""What a node states about itself."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from ..arrays import Array, Shape
from ..kernels.sweeps.rows import Rows
from ..schemes.model import Role
from ..schemes.packing import Packing
from ..sets.base import Set


class Copies(NamedTuple):
    """A product space: an iterate stacks ``count`` points."""

    count: int  # type: ignore[assignment]
    shape: Shape | None  # of one point, if that is known
    check: Callable[[Array, str], object]  # refuses a stack that does not fit
    apart: bool = False  # whether the parts take single points, and not the stack
    packing: Packing | None = None  # if the copies lie in unlike spaces, and so are not stacked


class Facts(NamedTuple):
    """Each default leaves the question to the parts."""

    shape: Shape | None = None  # of the points, if the node's data fixes it
    copies: Copies | None = None
    set: Set | None = None  # M, if the node is P(M)
    firm: bool = False  # its decrease is ‖x − Tx‖², like a projector's
    minimises: bool = False  # its parts need have no common fixed point
    alpha: Callable[[], Fraction] | None = None  # it is (1 − α) I + α N, for a nonexpansive N
    role: Role | None = None  # what it is to a proof, if it is a prox, a gradient or the like
    inputs: Callable[[Array], Sequence[Array]] | None = None  # a point of each part's space
    epsilon: float = 0.0  # the precision to which its data can be consistent
    cost: int | None = None  # the projections in one application
    state: Callable[[], Any] | None = None  # makes what each run must own, such as a generator
    shadow: Callable[[Array], Array] | None = None  # what an iterate stands for
    members: tuple[Any, ...] = ()  # the operators that hold its sets, if not its parts in order
    distances: Callable[[Array], Sequence[float]] | None = None  # from an answer to its sets
    rows: Rows | None = None  # the system, if the node is a sweep
    follows_rule: bool = (
        False  # a user's rule chooses each step; its one part, if any, is the limit
    )
    steady: Callable[[], Any] | None = None  # makes its stand-in in ``questions/steady.py``
