"""Packages whose public names load on first use, so that a command pays only for what it runs.

The names are those that the package's ``__init__.pyi`` imports, so type checkers and editors see the same list. Its
submodules load on first use too. This is the convention of Scientific Python's SPEC 1, without adding its
library to the device install.
"""

from __future__ import annotations

import functools
import importlib.util
import sys
from collections.abc import Callable
from typing import Any


def attach(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Make a package's ``__getattr__`` and ``__dir__``.

    Parameters
    ----------
    package : str
        Its ``__name__``.

    Returns
    -------
    tuple of callable
        The two functions.
    """

    def get(name: str) -> Any:
        homes = _homes(package)
        if name == "__all__":
            return list(homes)
        if name in homes:
            return getattr(importlib.import_module(homes[name]), name)
        if name.isidentifier() and not name.startswith("_") and importlib.util.find_spec(f"{package}.{name}"):
            return importlib.import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    def names() -> list[str]:
        return sorted({*vars(sys.modules[package]), *_homes(package)})

    return get, names


@functools.cache
def _homes(package: str) -> dict[str, str]:
    """The module that defines each name."""
    import ast

    with open(f"{sys.modules[package].__file__}i", encoding="utf-8") as stub:
        statements = ast.parse(stub.read()).body
    imports = [statement for statement in statements if isinstance(statement, ast.ImportFrom)]
    return {item.name: str(statement.module) for statement in imports for item in statement.names}
