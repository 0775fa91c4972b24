"""What users give as a convex function or a monotone operator, and what they claim of it."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

from ..boundary import name_of
from ..inputs import check_function
from ..schemes.coefficients import as_number, as_positive, fraction, has_sign
from ..schemes.model import Role
from .prox_objects import OwnGradient, envelope_error


class Unspecified:
    """The function of a part that stands for its whole class. No two are the same."""

    def __init__(self, kind: str) -> None:
        self.kind, self.__qualname__ = kind, "..."

    def __call__(self, x: object, step: object = None) -> NoReturn:
        raise TypeError(
            f"This {self.kind} has no function, so it stands for its class: it can be proved, but "
            "not run. Give it a function as its first argument."
        )


def given_or_unspecified(function: Any, part: object) -> Any:
    """The user's function, if there is one."""
    return Unspecified(type(part).__name__) if function is None else function


def as_name(name: object) -> str | None:
    """What a part is called in a proof."""
    if name is not None and not (isinstance(name, str) and name.strip()):
        raise TypeError(f"name must be a string that is not empty, but got {name!r}.")
    return name


def required(value: float | None, name: str) -> float:
    """An argument that has a default only so that the function before it can be left out."""
    if value is None:
        raise TypeError(f"{name} must be given.")
    return as_positive(value, name)


class Claims(NamedTuple):
    """The modulus of strong convexity or monotonicity, and a Lipschitz constant."""

    strong: float = 0.0
    lipschitz: float | None = None

    def of(self, role: Role) -> Role:
        """The role with these constants. A conjugate has their inverses, in each other's place."""
        strong = fraction(self.strong)
        lipschitz = None if self.lipschitz is None else fraction(self.lipschitz)
        if role.conjugate:
            strong, lipschitz = (
                1 / lipschitz if lipschitz else 0 * strong,
                1 / strong if strong else None,
            )
        return role._replace(strong=strong, lipschitz=lipschitz)

    def text(self) -> str:
        """As further arguments of a call."""
        given = {"strong": self.strong, "lipschitz": self.lipschitz}
        return "".join(f", {name}={value:g}" for name, value in given.items() if value)


def as_claims(strong: float, lipschitz: float | None) -> Claims:
    """Constants that some function can have."""
    constant = None if lipschitz is None else as_positive(lipschitz, "lipschitz")
    return Claims(as_modulus(strong, constant), constant)


def as_modulus(strong: float, lipschitz: float | None, name: str = "lipschitz") -> float:
    """One of strong convexity or monotonicity, for a function with this Lipschitz constant."""
    modulus = as_number(strong, "strong", minimum=0)
    if lipschitz is not None and not has_sign(lipschitz - modulus, ">="):
        raise ValueError(f"strong is {modulus:g}, but it cannot exceed {name}, {lipschitz:g}.")
    return modulus


def as_gradient(given: Any, name: str) -> Any:
    """A function, or an object's ``grad``."""
    gradient = getattr(given, "grad", given)
    inherited = str(getattr(gradient, "__module__", "")).startswith("pyproximal")
    if inherited and not getattr(given, "hasgrad", True):
        raise envelope_error(f"{name} is a {type(given).__name__}", "whose hasgrad is False")
    check_function(gradient, name)
    return OwnGradient(given) if inherited and hasattr(given, "hasgrad") else gradient


def check_proximal(function: Any, name: str, *, takes_step: bool, why: str = "") -> None:
    """Refuse what has no ``prox``, and is not a function of a point, and perhaps of a step."""
    if isinstance(function, type):
        raise TypeError(f"{name} is a class: call it, as in {function.__name__}(...).")
    if hasattr(function, "prox"):
        return
    check_function(function, f"{name}, if it has no prox(x, step),")
    if not _takes(function, 1 + takes_step):
        wanted = "a point and the step" if takes_step else "a point"
        raise TypeError(f"{name} must take {wanted}{why}, but {name_of(function)} does not.")


def _takes(function: Callable[..., Any], count: int) -> bool:
    try:
        inspect.signature(function).bind(*[0] * count)
    except ValueError:  # it has no signature
        pass
    except TypeError:
        return False
    return True
