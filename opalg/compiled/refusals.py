"""What cannot be compiled, and the words that say which part is at fault."""

import contextlib
import traceback
from collections.abc import Iterator
from pathlib import Path

from ..acceleration.accelerate import Accelerate
from ..acceleration.anderson import Anderson
from ..acceleration.circumcentre import Circumcentre
from ..errors import PerformanceWarning, warn
from ..iteration.method import Method
from ..operators.algebra import Operator
from ..operators.kaczmarz import Kaczmarz
from ..operators.splitting import schedule_of
from ..stand_ins import CannotCompile
from ..tree.building import tree_of
from ..tree.nodes import nodes
from ..tree.properties import seeks_fixed_point, varies
from .fingerprints import is_library

# Code that works on arrays raises these if it has no use for a stand-in.
OBJECTIONS = TypeError, ValueError, AttributeError, IndexError, NotImplementedError

_NOT_AN_OPERATOR = "keeps a state of its own between steps. Write it as a Splitting, with copies."
_IS_A_SWEEP = (
    "is a sweep, which is quicker as it is, on Numba's kernels. Call the method's own solve, or "
    "for a few rows give each as a Hyperplane or a HalfSpace."
)
_CHOOSES = (
    "chooses each of its steps in Python. Use a fixed order, or a Splitting whose function takes k."
)
_HAS_MEMORY = "remembers earlier steps. Use Accelerate with memory=1, or Inertial."
_HAS_NO_FORMULA = "solves a system whose size depends on the point. Use Accelerate instead."
_LONGEST_NAME = 120  # characters
_NESTED = "takes k, and so does one of its parts. Write them as one function."


class Refusal(TypeError):
    """A whole message: the part, the cause and a remedy."""

    def warn(self) -> None:
        """For a caller who gets an answer all the same."""
        warn(f"{self} The ordinary loop runs instead.", PerformanceWarning)


def refusal(part: object, why: str) -> Refusal:
    """``why`` completes "it …"."""
    name, half = str(part), _LONGEST_NAME // 2
    name = name if len(name) <= _LONGEST_NAME else f"{name[:half]} ... {name[-half:]}"
    return Refusal(f"{name} cannot be compiled, as it {why}")


def check_kinds(op: Method) -> None:
    """Refuse a method that holds a kind of part which is never compiled."""
    if not isinstance(op, Operator):
        raise refusal(op, _NOT_AN_OPERATOR)
    has_cuts = isinstance(op, Accelerate) and op.memory != 1 and not seeks_fixed_point(tree_of(op))
    if has_cuts or isinstance(op, Anderson):
        raise refusal(op, _HAS_MEMORY)
    for node in nodes(tree_of(op)):
        if isinstance(node.op, Kaczmarz):
            raise refusal(node, _IS_A_SWEEP)
        if isinstance(node.op, Circumcentre):
            raise refusal(node, _HAS_NO_FORMULA)
        if (schedule := schedule_of(node.op)) is None and node.control is not None:
            raise refusal(node, _CHOOSES)
        if schedule is not None and any(varies(tree_of(part)) for part in schedule.parts):
            raise refusal(node, _NESTED)


@contextlib.contextmanager
def blaming(part: object) -> Iterator[None]:
    """What goes wrong on stand-ins inside is a refusal of this part, or of one within it."""
    try:
        yield
    except Exception as error:
        place = _place(error)
        if isinstance(error, Refusal) or not (place or isinstance(error, OBJECTIONS)):
            raise
        raise refusal(f"{part}{place}", _cause(error)) from error


def _place(error: BaseException) -> str:
    """The last line of a user's that was reached."""
    places = [
        f" ({Path(frame.f_code.co_filename).name}, line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not is_library(frame.f_globals.get("__name__"), frame.f_code.co_filename)
    ]
    return places[-1] if places else ""


def _cause(error: BaseException) -> str:
    for each in (error, error.__cause__, error.__context__):
        if isinstance(each, CannotCompile):
            return str(each)
    text = str(error).partition("\n")[0].rstrip(".")
    return (
        f"needs the values of its arguments ({type(error).__name__}: {text}). Write it with "
        "NumPy's functions, on whole arrays."
    )
