"""Public names that are imported on first use, so that `ccopf --help` starts without numpy.

A package lists its public names once, as the imports of its `__init__.pyi`, where type checkers
and editors find them too.
"""

import ast
from importlib import import_module
from pathlib import Path
from typing import Any


class Exports:
    """The public names of one package. `homes` gives the module of each."""

    def __init__(self, package: str) -> None:
        self._package = package
        stub = Path(__file__).parent.joinpath(*package.split(".")[1:], "__init__.pyi")
        statements = ast.parse(stub.read_text(encoding="utf-8")).body
        self.homes = {
            alias.name: statement.module or ""
            for statement in statements
            if isinstance(statement, ast.ImportFrom)
            for alias in statement.names
        }

    def names(self) -> list[str]:
        return sorted(self.homes)

    def load(self, name: str) -> Any:
        if name not in self.homes:
            raise AttributeError(f"module '{self._package}' has no attribute '{name}'")
        if self.homes[name] == self._package:
            return import_module(f"{self._package}.{name}")
        return getattr(import_module(self.homes[name]), name)
