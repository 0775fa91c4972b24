"""Whether anything has changed that an operator's functions can see.

Compiled code holds the values that it was made with. A user's function may read a global
variable, or an array that has been written to since.
"""

import contextlib
import copyreg
import hashlib
import pickle
import sys
import sysconfig
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_LIBRARIES += ("<opalg",)  # the code that is written for a step


def is_library(module: str | None, path: str | None) -> bool:
    """Whether code is this package's, Python's or an installed package's, and so not a user's."""
    name = (module or "").partition(".")[0]
    return name in ("opalg", *sys.stdlib_module_names) or (path or "").startswith(_LIBRARIES)


def names_in(code: CodeType) -> set[str]:
    """The global names and the attributes that a function may use."""
    inner = (names_in(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def fingerprint(value: object) -> bytes | None:
    """A digest of all that can be reached from it, or None if some of that cannot be read."""
    digest = hashlib.sha256()
    with contextlib.suppress(
        pickle.PickleError, TypeError, AttributeError, RuntimeError, ValueError
    ):
        _Digester(SimpleNamespace(write=digest.update), protocol=5).dump(value)
        return digest.digest()
    return None


class _Digester(pickle.Pickler):
    """It writes what a function or a user's class holds, where a pickle would write its name."""

    def reducer_override(self, value: Any) -> Any:
        if value is _by_identity or value is getattr(copyreg, "__newobj__", None):
            return NotImplemented
        if isinstance(value, FunctionType):
            return _by_identity, (value.__code__,), _surroundings(value)
        if isinstance(value, MethodType):
            return _by_identity, (value.__func__, value.__self__)
        if isinstance(value, type) and not _is_from_library(value):
            own = {name: each for name, each in vars(value).items() if not name.startswith("_abc")}
            return _by_identity, (id(value),), (value.__bases__, own)
        if isinstance(value, CodeType):
            return _by_identity, (hash(value),)
        if isinstance(value, ModuleType) or hasattr(type(value), "__get__"):
            inside = (getattr(value, name, None) for name in ("fget", "__func__", "__wrapped__"))
            return _by_identity, (id(value), *inside)
        return NotImplemented


def _by_identity(*arguments: object) -> None:
    """It is never called, as the pickle is never read."""


def _is_from_library(value: Any) -> bool:
    name = value.__name__ if isinstance(value, ModuleType) else value.__module__
    return is_library(name, getattr(sys.modules.get(name), "__file__", None))


def _surroundings(f: FunctionType) -> list[Any]:
    found: list[Any] = [f.__defaults__, f.__kwdefaults__, vars(f)]
    for cell in f.__closure__ or ():
        with contextlib.suppress(ValueError):  # it is empty until its variable is set
            found.append(cell.cell_contents)
    if not is_library(f.__module__, f.__code__.co_filename):
        names = sorted(names_in(f.__code__))
        found += [f.__globals__.get(name) for name in names]
        modules = [m for m in found if isinstance(m, ModuleType) and not _is_from_library(m)]
        found += [vars(module).get(name) for module in modules for name in names]
    return found
