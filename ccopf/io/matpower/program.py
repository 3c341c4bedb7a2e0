"""The course of a `.m` file: its function line, its `if` blocks, and what it returns."""

from dataclasses import dataclass

from ccopf.io.matpower.scanner import ENDS, MOST_NESTING, Token, refusal, statements
from ccopf.io.matpower.values import NotFollowedError, Unknown, Value, flags
from ccopf.io.matpower.workspace import REMEDY, Workspace, refuse_hidden_code

_VERSION_1_RESULTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_OPENERS = {"if", "for", "parfor", "while", "switch", "try"}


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
