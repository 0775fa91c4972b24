"""The public names with their arguments. Run this file to print them, for a release."""

import enum
import inspect

import opalg
from opalg import compiled, distributed, plot

MARKS = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**", "KEYWORD_ONLY": "keyword "}
OBJECTS = {*dir(object), "__getstate__", "__replace__"}  # newer Pythons give classes these


def arguments(function):
    return [
        MARKS.get(p.kind.name, "") + p.name + ("" if p.default is p.empty else f"={p.default}")
        for p in inspect.signature(function).parameters.values()
    ]


def members(cls):
    """Those that the class does not merely take from a public base, and those bases."""
    bases = [base for base in cls.__mro__[1:] if base.__name__ in opalg.__all__]
    yield from ((f"is a {base.__name__}", None) for base in bases)
    fields = [field.name for field in getattr(cls, "__attrs_attrs__", ())]
    for name in sorted({*dir(cls), *fields}):
        value = getattr(cls, name, None)
        special = (
            name.endswith("_")
            and "__set" not in name
            and "attrs" not in name
            and inspect.isfunction(value)
        )
        shown = name[0] != "_" or (special and name not in OBJECTS)
        if shown and not any(hasattr(base, name) for base in bases):
            method = inspect.isfunction(value) or inspect.ismethod(value)
            yield name, arguments(value) if method and name[0] != "_" else None


def surface():
    found = {}
    for module in (opalg, plot, distributed, compiled):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}".removeprefix("opalg.")
            if isinstance(value, enum.EnumMeta):
                found |= {f"{path}.{member.name} is {member.value}": None for member in value}
            elif isinstance(value, type) and issubclass(value, Warning):
                found[f"{path} is a {value.__base__.__name__}"] = None
            else:
                found[path] = arguments(value)
                if isinstance(value, type):
                    found |= {f"{path}.{member}": given for member, given in members(value)}
    return found


if __name__ == "__main__":
    for name, given in surface().items():
        print(name if given is None else f"{name}({', '.join(given)})")
