"""What a release offers stays: every name, with its arguments in their places.

``python -m tests.test_public_names`` prints the list. Add to the file; take nothing from it.
"""

import inspect
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import bslife

MODULES = ["", ".formula.api", ".datasets", ".distributions", ".graphics", ".simulation"]
MODULES += [".planning"]


def arguments(path):
    """Return the positional names, then the keyword-only ones with "="."""
    value = resolve_name(path)
    if not (inspect.isfunction(value) or inspect.ismethod(value) or path.endswith("Model")):
        return []
    found = inspect.signature(value).parameters.values()
    positional = [p.name for p in found if p.name != "self" and p.kind < p.VAR_POSITIONAL]
    return positional + [f"{p.name}=" for p in found if p.kind == p.KEYWORD_ONLY]


def members(cls):
    """Return our public members, less those that a public base class lists."""
    listed = {b for base in cls.__mro__[1:] if base.__name__ in bslife.__all__ for b in base.mro()}
    ours = [b for b in cls.__mro__ if b.__module__.startswith("bslife") and b not in listed]
    found = {name: value for base in ours for name, value in vars(base).items()}
    private = {name for name, value in found.items() if ":meta private:" in (value.__doc__ or "")}
    return sorted(name for name in found.keys() - private if not name.startswith("_"))


def offered():
    for module in (import_module("bslife" + name) for name in MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path
            if inspect.isclass(value):
                yield from (f"{path}.{member}" for member in members(value))


def test_released_names_and_arguments_remain():
    for line in (Path(__file__).parent / "public_names.txt").read_text().splitlines():
        path, *released = line.split()
        found, positional = arguments(path), [name for name in released if "=" not in name]
        assert found[: len(positional)] == positional, path
        assert {name.rstrip("=") for name in released} <= {name.rstrip("=") for name in found}, path


if __name__ == "__main__":
    for path in offered():
        print(path, *arguments(path))
