"""The variables of a `.m` file, and the statements that change them."""

import numpy as np

from ccopf.io.matpower.columns import INDEX_FUNCTIONS
from ccopf.io.matpower.expressions import Expression, cell
from ccopf.io.matpower.scanner import MOST_NESTING, Token, refusal
from ccopf.io.matpower.values import (
    Budget,
    NotFollowedError,
    Unknown,
    Value,
    assigned,
    copied,
    deleted,
    known,
    matrix,
    scalar,
)

REMEDY = "correct it, or write the case out with MATPOWER's savecase and load that file"

_ONLY_PRINT = {"assert", "clc", "disp", "display", "format", "fprintf", "printf", "warning"}
_CHANGE_ANYTHING = {"assignin", "builtin", "eval", "evalc", "evalin", "feval"}


class Workspace:
    """Follows assignments. One that it cannot follow leaves its target `Unknown`."""

    def __init__(self) -> None:
        self.variables: dict[str, Value] = {}
        self._budget = Budget()

    def evaluate(self, tokens: list[Token]) -> Value:
        try:
            with np.errstate(all="ignore", invalid="raise"):
                return Expression(tokens, self.variables, self._budget).value()
        except FloatingPointError:
            raise NotFollowedError("its result is no real number") from None

    def follow(self, statement: list[Token], doubt: Unknown | None) -> None:
        """Apply a statement. With a `doubt`, it is not known whether the statement would run."""
        equals = [place for place, token in enumerate(statement) if token.kind == "="]
        if not equals or statement[0].value in _ONLY_PRINT - self.variables.keys():
            self._command(statement, doubt)
            return
        left, right = statement[: equals[0]], statement[equals[0] + 1 :]
        if len(equals) > 1 or not left or left[0].kind not in ("name", "["):
            raise refusal(statement[0].line, f"this is no plain assignment; {REMEDY}")
        if doubt is None:
            try:
                self._assign(left, right)
                return
            except NotFollowedError as problem:
                doubt = Unknown(problem.reason, problem.line or left[0].line)
        for place, token in enumerate(left if left[0].kind == "[" else left[:1]):
            if token.kind == "name" and (place == 0 or left[place - 1].kind != "."):
                self.forget(_path(left, place), doubt)

    def forget(self, path: list[str], doubt: Unknown) -> None:
        """Mark a variable or field as unknown, keeping the first cause."""
        struct = self.variables
        for depth, name in enumerate(path, 1):
            inner = struct.setdefault(name, {})
            if depth == len(path) or not isinstance(inner, dict):
                struct[name] = inner if isinstance(inner, Unknown) else doubt
                return
            struct = inner

    def _command(self, statement: list[Token], doubt: Unknown | None) -> None:
        first = statement[0]
        name = first.value if first.kind == "name" else None
        words = [token.value for token in statement[1:] if token.kind == "name"]
        plain = len(words) == len(statement) - 1
        if name == "define_constants":
            for constants in INDEX_FUNCTIONS.values():
                self.variables |= {key: doubt or scalar(n) for key, n in constants.items()}
        elif name == "clear" and plain:
            for word in list(self.variables) if words in ([], ["all"]) else words:
                if doubt:
                    self.forget([word], doubt)
                else:
                    self.variables.pop(word, None)
        elif not (name in _ONLY_PRINT or (name == "error" and doubt) or self._shows(statement)):
            raise refusal(
                first.line,
                f"this is no assignment and might change the case, but is never run; {REMEDY}",
            )

    def _shows(self, statement: list[Token]) -> bool:
        """Whether the statement only displays a variable."""
        named = statement[0].kind == "name" and statement[0].value in self.variables
        return named and not _after_path(statement)

    def _assign(self, left: list[Token], right: list[Token]) -> None:
        if left[0].kind == "[":
            self._assign_columns(left, right)
            return
        *outer, name = _path(left)
        struct = self.variables
        for field in outer:
            inner = known(struct.setdefault(field, {}))
            if not isinstance(inner, dict):
                raise NotFollowedError(f"{field} is no struct")
            struct = inner
        value, index = self.evaluate(right), _after_path(left)
        if index:
            erases = [token.kind for token in right] == ["[", "]"]
            table = struct.get(name, np.empty((0, 0)))
            struct[name] = self._changed(known(table), index, None if erases else value)
        else:
            struct[name] = copied(value, self._budget)

    def _changed(self, old: Value, index: list[Token], new: Value | None) -> Value:
        """The table after `old(index) = new`; `None` stands for the `[]` that deletes."""
        if index[0].kind != "(" and (index[0].kind != "{" or new is None):
            raise NotFollowedError("the left side of = is not a variable, a field or an index")
        table = matrix(old)
        try:
            with np.errstate(all="ignore", invalid="raise"):
                subscripts = Expression(index, self.variables, self._budget).subscripts(table)
        except FloatingPointError:
            raise NotFollowedError("an index is no real number") from None
        if new is None:
            return deleted(table, subscripts, self._budget)
        entries = cell(new) if index[0].kind == "{" else matrix(copied(new, self._budget))
        return assigned(table, subscripts, entries, self._budget)

    def _assign_columns(self, left: list[Token], right: list[Token]) -> None:
        """`[PQ, PV, …] = idx_bus`: the names are the file's own, and only their order counts."""
        names = [token for token in left[1:-1] if token.kind != ","]
        called = [token.kind for token in right] in (["name"], ["name", "(", ")"])
        constants = INDEX_FUNCTIONS.get(right[0].value, {}) if called else {}
        if len(names) > len(constants) or any(name.kind not in ("name", "~") for name in names):
            raise NotFollowedError("it assigns several results at once")
        for name, number in zip(names, constants.values(), strict=False):
            self.variables[name.value] = scalar(number)


def refuse_hidden_code(statement: list[Token]) -> None:
    """Text that MATLAB would run as code can change any variable, wherever the call stands."""
    for token in statement:
        if token.kind == "name" and token.value in _CHANGE_ANYTHING:
            raise refusal(
                token.line, f"{token.value} might change the case, but is never run; {REMEDY}"
            )


def _path(tokens: list[Token], start: int = 0) -> list[str]:
    """The names of `a.b.c`, from the token at `start`."""
    path = [tokens[start].value]
    while [token.kind for token in tokens[start + 1 : start + 3]] == [".", "name"]:
        start += 2
        path.append(tokens[start].value)
        if len(path) > MOST_NESTING:
            raise refusal(tokens[0].line, f"structs nest over {MOST_NESTING} deep; simplify them")
    return path


def _after_path(tokens: list[Token]) -> list[Token]:
    return tokens[2 * len(_path(tokens)) - 1 :]
