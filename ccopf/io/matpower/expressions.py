"""The value of an expression, worked out while its tokens are read."""

import numpy as np

from ccopf.io.matpower.functions import call, operate
from ccopf.io.matpower.scanner import Token
from ccopf.io.matpower.values import (
    Budget,
    Matrix,
    NotFollowedError,
    Subscript,
    Value,
    flags,
    joined,
    known,
    matrix,
    numbers,
    scalar,
    selected,
    single,
    stepped,
)

_BY_RISING_PRECEDENCE = ("||", "&&", "|", "&", "== ~= < <= > >=", ":", "+ -", "* / .* ./")
_PRECEDENCE = {
    symbol: level
    for level, symbols in enumerate(_BY_RISING_PRECEDENCE)
    for symbol in symbols.split()
}
_SIGNS = ("+", "-", "~")


class Expression:
    """A run of tokens, read once from left to right. It never changes a variable."""

    def __init__(self, tokens: list[Token], variables: dict[str, Value], budget: Budget) -> None:
        self._tokens, self._position = tokens, 0
        self._variables, self._budget = variables, budget
        self._ends: list[int] = []

    def value(self) -> Value:
        """The value of all the tokens."""
        value = self._binary()
        self._expect("nothing")
        return value

    def subscripts(self, table: Matrix) -> list[Subscript]:
        """All the tokens, as `(i, j)` or `{i}`, read as subscripts of `table`."""
        subscripts = self._subscripts(table)
        self._expect("nothing")
        return subscripts

    def _kind(self, ahead: int = 0) -> str:
        position = self._position + ahead
        return self._tokens[position].kind if position < len(self._tokens) else "nothing"

    def _take(self) -> Token:
        if self._kind() == "nothing":
            raise NotFollowedError("it ends too early")
        self._position += 1
        return self._tokens[self._position - 1]

    def _accept(self, kind: str) -> bool:
        found = self._kind() == kind
        self._position += found
        return found

    def _expect(self, kind: str) -> None:
        if not self._accept(kind):
            raise _unexpected(self._take())

    def _binary(self, lowest: int = 0) -> Value:
        left = self._signed(powers=True)
        while (level := _PRECEDENCE.get(self._kind(), -1)) >= lowest:
            symbol, right = self._take().kind, self._binary(level + 1)
            if symbol != ":":
                left = operate(symbol, left, right, self._budget)
            elif self._accept(":"):
                stop = single(self._binary(level + 1))
                left = stepped(single(left), single(right), stop, self._budget)
            else:
                left = stepped(single(left), 1.0, single(right), self._budget)
        return left

    def _signed(self, *, powers: bool) -> Value:
        """Signs bind less than powers, which run from the left: −2^−1^2 is −((2^−1)^2)."""
        signs = []
        while self._kind() in _SIGNS:
            signs.append(self._take().kind)
        value = self._operand()
        while powers and self._kind() in ("^", ".^", "'"):
            if self._accept("'"):
                value = matrix(value).T
            else:
                value = operate(self._take().kind, value, self._signed(powers=False), self._budget)
        for sign in reversed(signs):
            self._budget.spend(numbers(value).size)
            value = ~flags(value) if sign == "~" else numbers(value) * (-1 if sign == "-" else 1)
        return value

    def _operand(self) -> Value:
        token = self._take()
        match token.kind:
            case "number":
                return scalar(token.value)
            case "text":
                return str(token.value)
            case "(":
                value = self._binary()
                self._expect(")")
                return value
            case "[" | "{":
                return self._table(cells=token.kind == "{")
            case "name" if token.value == "end" and self._ends:
                return scalar(self._ends[-1])
            case "name" if token.value in self._variables:
                return self._part_of(known(self._variables[token.value]))
            case "name":
                return call(token.value, self._arguments(), self._budget)
        raise _unexpected(token)

    def _part_of(self, value: Value) -> Value:
        while self._accept("."):
            field = self._take()
            if field.kind != "name" or not isinstance(value, dict) or field.value not in value:
                raise NotFollowedError("it reads a field that is not set")
            value = known(value[field.value])
        if self._kind() == "(":
            return selected(matrix(value), self._subscripts(matrix(value)), self._budget)
        return value

    def _arguments(self) -> list[Value]:
        arguments: list[Value] = []
        if self._accept("("):
            while not self._accept(")"):
                if arguments:
                    self._expect(",")
                arguments.append(self._binary())
        return arguments

    def _subscripts(self, table: Matrix) -> list[Subscript]:
        closer = "}" if self._take().kind == "{" else ")"
        subscripts = []
        for extent in table.shape if self._comma_follows() else (table.size,):
            if self._kind() == ":" and self._kind(1) in (",", closer):
                self._take()
                subscript: Subscript = slice(None)
            else:
                self._ends.append(extent)
                subscript = matrix(self._binary())
                self._ends.pop()
            subscripts.append(subscript)
            self._accept(",")
        self._expect(closer)
        return subscripts

    def _comma_follows(self) -> bool:
        """Whether the brackets just opened hold two subscripts, which decides what `end` means."""
        depth, ahead = 0, 0
        while depth >= 0 and (kind := self._kind(ahead)) != "nothing":
            if kind == "," and depth == 0:
                return True
            depth += (kind in ("(", "[", "{")) - (kind in (")", "]", "}"))
            ahead += 1
        return False

    def _table(self, *, cells: bool) -> Matrix:
        closer = "}" if cells else "]"
        rows: list[tuple[int, list[Matrix]]] = []
        while not self._accept(closer):
            if not self._accept(";"):
                line = self._tokens[self._position].line
                try:
                    rows.append((line, self._row(closer)))
                except NotFollowedError as problem:
                    raise NotFollowedError(problem.reason, problem.line or line) from None
        return joined(rows, self._budget)

    def _row(self, closer: str) -> list[Matrix]:
        if self._kind() == "rows":
            return [self._take().value]
        parts = []
        self._accept(",")
        while self._kind() not in (";", closer):
            value = self._binary()
            parts.append(cell(value) if closer == "}" else matrix(value))
            if self._kind() not in (";", closer):
                self._expect(",")
        return parts


def cell(value: Value) -> Matrix:
    """`{value}`, for a text or a number: all that names and fuels need."""
    return np.array([[value if isinstance(value, str) else single(value)]], dtype=object)


def _unexpected(token: Token) -> NotFollowedError:
    shown = "table" if token.kind == "rows" else repr(token.value)[:40]
    return NotFollowedError(f"it has an unexpected {shown}", token.line)
