"""The value of an expression, with MATLAB's operators and the few functions that cases use."""

from collections.abc import Callable
from math import inf, nan, pi
from typing import Any

import numpy as np

from ccopf.io.matpower import columns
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

_CONSTANTS = {"pi": pi, "Inf": inf, "inf": inf, "NaN": nan, "nan": nan}
_OPERATORS: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".^": np.power,
    "==": np.equal,
    "~=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": lambda left, right: flags(left) & flags(right),
    "|": lambda left, right: flags(left) | flags(right),
    "min": np.fmin,
    "max": np.fmax,
}
_ELEMENTWISE: dict[str, Callable[[Matrix], Any]] = {
    name: getattr(np, name)
    for name in "abs acos asin atan ceil cos exp floor isinf isnan log sin sqrt tan".split()  # noqa: SIM905
} | {"round": lambda x: np.copysign(np.floor(np.abs(x) + 0.5), x)}
_REDUCTIONS: dict[str, Any] = {
    "sum": np.add,
    "min": np.fmin,
    "max": np.fmax,
    "any": np.logical_or,
    "all": np.logical_and,
}
_BY_RISING_PRECEDENCE = ("||", "&&", "|", "&", "== ~= < <= > >=", ":", "+ -", "* / .* ./")
_PRECEDENCE = {
    symbol: level
    for level, symbols in enumerate(_BY_RISING_PRECEDENCE)
    for symbol in symbols.split()
}
_SIGNS = ("+", "-", "~")


_CONSTANTS |= {"true": True, "false": False}


def operate(symbol: str, left: Value, right: Value, budget: Budget) -> Matrix:
    """`left symbol right`. Of matrix algebra, only a column times a row is followed."""
    a, b = numbers(left), numbers(right)
    if symbol in ("&&", "||"):
        a, b, symbol = scalar(single(a)), scalar(single(b)), symbol[0]
    elif symbol in ("*", "/", "^"):
        outer = a.shape[1] == 1 == len(b)
        by_entry = {"*": 1 in (a.size, b.size) or outer, "/": b.size == 1}
        if not by_entry.get(symbol, a.size == b.size == 1):
            raise NotFollowedError(f"it uses {symbol} between tables")
        symbol = f".{symbol}"
    if any(m != n and 1 not in (m, n) for m, n in zip(a.shape, b.shape, strict=True)):
        raise NotFollowedError(f"the two sides of {symbol} differ in size")
    budget.spend_on(np.broadcast_shapes(a.shape, b.shape))
    return np.asarray(_OPERATORS[symbol](a, b))


def call(name: str, arguments: list[Value], budget: Budget) -> Value:
    """The value of `name(arguments)`, if it is one of the functions known here."""
    budget.spend(sum(each.size for each in arguments if isinstance(each, np.ndarray)))
    match name, arguments:
        case _, [] if name in _CONSTANTS:
            return scalar(_CONSTANTS[name])
        case _, [x] if name in _ELEMENTWISE:
            return np.asarray(_ELEMENTWISE[name](numbers(x)))
        case _, [x] if name in _REDUCTIONS and numbers(x).size:
            return _reduced(name, numbers(x))
        case "min" | "max", [x, y]:
            extreme = operate(name, x, y, budget)
            return extreme.astype(np.result_type(matrix(x), matrix(y)))
        case "zeros" | "ones", [_, *_]:
            return np.full(_shape(arguments, budget), float(name == "ones"))
        case "repmat", [x, _, *_]:
            repeats = _shape(arguments[1:], budget)
            budget.spend(matrix(x).size * repeats[0] * repeats[1])
            return np.tile(matrix(x), repeats)
        case "find", [x]:
            places = np.flatnonzero(numbers(x).T) + 1.0
            return places.reshape((1, -1) if len(numbers(x)) == 1 else (-1, 1))
        case "ismember", [x, among]:
            return np.isin(numbers(x), numbers(among))
        case "struct", []:
            return {}
        case "idx_dcline", []:
            return {column: scalar(number) for column, number in columns.DCLINE.items()}
        case "toggle_dcline", [dict() as case, str() as state] if state == "on":
            return case
    return _inquiry(name, arguments)


def _inquiry(name: str, arguments: list[Value]) -> Matrix:
    match name, arguments:
        case "size", [x]:
            return np.array([matrix(x).shape], dtype=float)
        case "size", [x, axis] if single(axis) in (1, 2):
            return scalar(matrix(x).shape[int(single(axis)) - 1])
        case "numel", [x]:
            return scalar(matrix(x).size)
        case "length", [x]:
            return scalar(max(matrix(x).shape) if matrix(x).size else 0)
        case "isempty", [x]:
            return scalar(matrix(x).size == 0)
        case "isfield", [dict() as struct, str() as field]:
            return scalar(field in struct)
    raise NotFollowedError(f"{name} is no variable, nor a call that this reader knows")


def _reduced(name: str, table: Matrix) -> Matrix:
    entries = flags(table) if name in ("any", "all") else table
    return np.asarray(_REDUCTIONS[name].reduce(entries, axis=int(len(table) == 1), keepdims=True))


def _shape(arguments: list[Value], budget: Budget) -> tuple[int, int]:
    """The shape that `zeros(n)`, `zeros(m, n)` or `zeros([m n])` asks for."""
    if sum(numbers(each).size for each in arguments) not in (1, 2):
        raise NotFollowedError("it asks for a table that has not two dimensions")
    sides = [max(float(side), 0.0) for each in arguments for side in numbers(each).flat]
    if not all(side.is_integer() for side in sides):
        raise NotFollowedError("a size is no whole number")
    budget.spend_on((sides[0], sides[-1]))
    return int(sides[0]), int(sides[-1])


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
