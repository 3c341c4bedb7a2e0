"""The course of a `.m` file: its variables, its statements and blocks, and what it returns."""

from dataclasses import dataclass

import numpy as np

from ccopf.io.matpower.columns import INDEX_FUNCTIONS
from ccopf.io.matpower.expressions import Expression, cell
from ccopf.io.matpower.scanner import ENDS, MOST_NESTING, Token, refusal, statements
from ccopf.io.matpower.values import (
    Budget,
    NotFollowedError,
    Unknown,
    Value,
    assigned,
    copied,
    deleted,
    flags,
    known,
    matrix,
    scalar,
)

REMEDY = "correct it, or write the case out with MATPOWER's savecase and load that file"
_ONLY_PRINT = {"assert", "clc", "disp", "display", "format", "fprintf", "printf", "warning"}
_CHANGE_ANYTHING = {"assignin", "builtin", "eval", "evalc", "evalin", "feval"}
_VERSION_1_RESULTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_OPENERS = {"if", "for", "parfor", "while", "switch", "try"}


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


@dataclass
class _Block:
    """An open block. With a `doubt`, it is not known whether or how often its statements run."""

    opener: Token
    skipped: bool
    doubt: Unknown | None
    decided: bool = False


def results_of(text: str) -> dict[str, Value]:
    """What a case function returns, under MATPOWER's names; for a script, all its variables."""
    program = _Program()
    for number, statement in enumerate(statements(text)):
        first = statement[0]
        if first.kind != "keyword":
            program.follow(statement)
        elif first.value == "function" and number == 0:
            program.begin(statement)
        elif not program.steer(first, statement[1:]):
            break
    else:
        program.check_closed()
    return program.results()


class _Program:
    def __init__(self) -> None:
        self._workspace = Workspace()
        self._blocks: list[_Block] = []
        self._outputs: list[str] | None = None
        self._ended: Token | None = None

    @property
    def _skipping(self) -> bool:
        return bool(self._blocks) and self._blocks[-1].skipped

    @property
    def _doubt(self) -> Unknown | None:
        return self._blocks[-1].doubt if self._blocks else None

    def begin(self, header: list[Token]) -> None:
        kinds = [token.kind for token in header]
        outputs = header[: kinds.index("=")] if "=" in kinds else []
        self._outputs = [token.value for token in outputs if token.kind == "name"]

    def follow(self, statement: list[Token]) -> None:
        if self._skipping:
            return
        if self._ended:
            raise refusal(self._ended.line, "statements follow the function's end; move it down")
        refuse_hidden_code(statement)
        self._workspace.follow(statement, self._doubt)

    def steer(self, keyword: Token, rest: list[Token]) -> bool:
        """Act on a keyword. False means that the case is complete."""
        if not self._skipping:
            refuse_hidden_code(rest)
        if keyword.value in _OPENERS or keyword.value == "function":
            self._open(keyword, rest)
        elif keyword.value in ENDS:
            self._close(keyword)
        elif keyword.value in ("elseif", "else"):
            if not self._blocks or self._blocks[-1].opener.value != "if":
                raise refusal(keyword.line, f"this {keyword.value} has no if; check the blocks")
            self._branch(keyword, rest)
        elif not self._skipping:
            if keyword.value == "return" and not self._doubt:
                return False
            if keyword.value == "return" or not self._doubt:
                raise refusal(keyword.line, f"this {keyword.value} cannot be followed; {REMEDY}")
        return True

    def check_closed(self) -> None:
        for block in self._blocks:
            if block.opener.value != "function":
                raise refusal(block.opener.line, f"this {block.opener.value} has no end; add one")

    def results(self) -> dict[str, Value]:
        variables, outputs = self._workspace.variables, self._outputs
        if not outputs:
            return variables
        if len(outputs) == 1:
            return {"mpc": variables.get(outputs[0], {})}
        names = _VERSION_1_RESULTS if len(outputs) != 5 else (*_VERSION_1_RESULTS[:4], "gencost")
        pairs = zip(names, outputs, strict=False)
        return {name: variables[output] for name, output in pairs if output in variables}

    def _open(self, keyword: Token, rest: list[Token]) -> None:
        if len(self._blocks) >= MOST_NESTING:
            raise refusal(keyword.line, f"blocks nest over {MOST_NESTING} deep; simplify them")
        if keyword.value == "function":
            self.check_closed()
            self._blocks = [_Block(keyword, skipped=True, doubt=None)]
            return
        block = _Block(keyword, self._skipping, self._doubt, decided=self._skipping)
        self._blocks.append(block)
        if keyword.value == "if":
            self._branch(keyword, rest)
        elif not block.skipped:
            reason = f"a {keyword.value} block sets a value that the grid needs"
            block.doubt = block.doubt or Unknown(reason, keyword.line)
            names = [token.value for token in rest if token.kind == "name"]
            if names and keyword.value in ("for", "parfor"):
                self._workspace.forget(names[:1], block.doubt)

    def _branch(self, keyword: Token, condition: list[Token]) -> None:
        block = self._blocks[-1]
        block.skipped = block.decided
        if block.decided or block.doubt or keyword.value == "else":
            return
        try:
            truths = flags(self._workspace.evaluate(condition))
        except NotFollowedError as problem:
            block.doubt = Unknown(problem.reason, problem.line or keyword.line)
        else:
            block.decided = bool(truths.size and truths.all())
            block.skipped = not block.decided

    def _close(self, keyword: Token) -> None:
        if not self._blocks:
            if self._outputs is None:
                raise refusal(keyword.line, "this end closes nothing; check the blocks")
            self._ended = keyword
            return
        opener = self._blocks.pop().opener
        if opener.value == "function" and self._outputs is not None and not self._ended:
            raise refusal(opener.line, f"a nested function might change the case; {REMEDY}")
