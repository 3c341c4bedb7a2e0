"""From the text of a `.m` file to statements, each a list of tokens."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccopf.errors import InputError

MOST_NESTING = 32
MOST_TOKENS = 1_000_000

HEADS = {"if", "elseif", "for", "parfor", "while", "switch", "case"}
ENDS = {"end", "endif", "endfor", "endwhile", "endswitch", "endfunction", "end_try_catch"}
_ALONE = ENDS | {"else", "otherwise", "try", "catch", "return", "break", "continue"}
_KEYWORDS = HEADS | _ALONE | {"function"}

_CLOSER = {"(": ")", "[": "]", "{": "}"}
_OPERAND_STARTS = {"number", "name", "text", "(", "[", "{", "~", "@"}
_OPERAND_ENDS = {"number", "name", "text", ")", "]", "}", "'"}
_SPELLINGS = {".'": "'", "!": "~", "!=": "~="}

_TOKEN = re.compile(
    r"""(?P<gap>(?:[^\S\n]++|\.\.\.[^\n]*+\n?|[%#][^\n]*+)*+)
    (?:(?P<number>(?:[0-9]++(?:\.(?![*/^']|\.\.)[0-9]*+)?|\.[0-9]++)(?:[eEdD][-+]?[0-9]++)?)
      |(?P<name>[A-Za-z]\w*+)
      |(?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||[\s\S])
      |\Z)""",
    re.VERBOSE,
)
_TEXT = re.compile(r"""'(?:[^'\n]++|'')*+'|"(?:[^"\n]++|"")*+" """, re.VERBOSE)
_IDLE_LINES = re.compile(r"(?:[ \t]*+(?:[%#][^\n]*+)?\n)++")
_COMMENT = re.compile(r"%[^\n]*")
_BLOCK_MARK = re.compile(r"^[^\S\n]*+[%#]([{}])[^\S\n]*+$", re.MULTILINE)

_PLAIN = r"[-+0-9.eE \t,;IinfNa]*+"
_PLAIN_LINE = re.compile(rf"{_PLAIN}(?:(?:%[^\n]*+)?\n|(?=\]))")
_PLAIN_LINES = re.compile(rf"(?:{_PLAIN}(?:%[^\n]*+)?\n){{0,5000}}+(?:{_PLAIN}(?=\]))?")
_EMPTY_ENTRY = re.compile(r",[ \t]*+,")
_NAME_LINE = re.compile(r"[ \t]*+'((?:[^'\n]++|'')*+)'[ \t;]*+(?:%[^\n]*+)?\n")


class Token(NamedTuple):
    """`kind` is number, name, text, keyword, rows (whole rows of a table), or the symbol itself."""

    kind: str
    value: Any
    line: int


def refusal(line: int, complaint: str) -> InputError:
    return InputError(f"line {line}: {complaint}.")


def statements(text: str) -> Iterator[list[Token]]:
    """The file's statements, with every separator inside a table made explicit."""
    statement: list[Token] = []
    for token in _Scanner(_without_block_comments(text) + "\n").tokens():
        if token.kind != "stop":
            statement.append(token)
        elif statement:
            yield statement
            statement = []


class _Scanner:
    def __init__(self, text: str) -> None:
        self._text, self._position, self._line = text, 0, 1
        self._open: list[Token] = []
        self._previous = "stop"
        self._in_head = False
        self._line_by_line_until = 0

    def tokens(self) -> Iterator[Token]:
        for _ in range(MOST_TOKENS):
            token, spaced = self._next()
            if token is None:
                break
            for each in self._with_separators(token, spaced):
                self._previous = each.kind
                yield each
        else:
            raise refusal(
                self._line,
                f"the file has over {MOST_TOKENS:,} words and symbols outside its plain tables; "
                "write the tables as plain numbers, one row a line",
            )
        if self._open:
            bracket = self._open[-1]
            raise refusal(
                bracket.line,
                f"this {bracket.kind} is never closed; close it, or get the whole file",
            )
        yield Token("stop", None, self._line)

    @property
    def _in_table(self) -> bool:
        return bool(self._open) and self._open[-1].kind != "("

    def _next(self) -> tuple[Token | None, bool]:
        """The next token, and whether a space comes before it."""
        match = _TOKEN.match(self._text, self._position)
        assert match is not None
        self._position = match.end()
        self._line += match["gap"].count("\n")
        spaced, symbol = bool(match["gap"]), match["symbol"]
        if word := match["number"]:
            return Token("number", float(word.lower().replace("d", "e")), self._line), spaced
        if word := match["name"]:
            reserved = word in _KEYWORDS and not self._open and self._previous != "."
            return Token("keyword" if reserved else "name", word, self._line), spaced
        if symbol is None:
            return None, spaced
        transposes = self._previous in _OPERAND_ENDS and not (spaced and self._in_table)
        if symbol == '"' or (symbol == "'" and not transposes):
            return self._quoted(symbol), spaced
        return Token(_SPELLINGS.get(symbol, symbol), symbol, self._line), spaced

    def _quoted(self, quote: str) -> Token:
        match = _TEXT.match(self._text, self._position - 1)
        if match is None:
            raise refusal(self._line, "a quoted text is never closed; add the closing quote")
        self._position = match.end()
        return Token("text", match[0][1:-1].replace(quote * 2, quote), self._line)

    def _with_separators(self, token: Token, spaced: bool) -> Iterator[Token]:
        kind, stop = token.kind, Token("stop", None, token.line)
        if spaced and self._previous in _OPERAND_ENDS:
            signed = kind in ("+", "-") and not self._text[self._position].isspace()
            if self._in_table and (signed or kind in _OPERAND_STARTS):
                yield Token(",", ",", token.line)
            elif self._in_head and not self._open and kind in ("name", "["):
                self._in_head = False
                yield stop
        self._line += kind == "\n"
        self._track_brackets(token)
        if kind == "keyword":
            self._in_head = token.value in HEADS
            yield from (stop, token, stop) if token.value in _ALONE else (stop, token)
        elif kind in ("\n", ";", ",") and not self._open:
            self._in_head = False
            self._skip(_IDLE_LINES)
            yield stop
        elif kind in ("\n", "[", "{") and self._in_table:
            yield Token(";", ";", token.line) if kind == "\n" else token
            yield from self._whole_rows()
        else:
            yield token

    def _skip(self, pattern: re.Pattern[str]) -> None:
        if match := pattern.match(self._text, self._position):
            self._line += self._text.count("\n", self._position, match.end())
            self._position = match.end()

    def _track_brackets(self, token: Token) -> None:
        if token.kind in _CLOSER:
            self._open.append(token)
            if len(self._open) > MOST_NESTING:
                raise refusal(token.line, f"brackets nest over {MOST_NESTING} deep; simplify them")
        elif self._open and token.kind == _CLOSER[self._open[-1].kind]:
            self._open.pop()
        elif token.kind in _CLOSER.values():
            raise refusal(token.line, f"this {token.kind} closes nothing; check the brackets")

    def _whole_rows(self) -> Iterator[Token]:
        """The fast path: lines of plain numbers, or of one name each, become arrays at once."""
        read = self._number_rows if self._open[-1].kind == "[" else self._name_rows
        while True:
            start, line = self._position, self._line
            rows = read()
            if self._position == start:
                return
            self._line += self._text.count("\n", start, self._position)
            if rows.size:
                yield from (Token("rows", rows, line), Token(";", ";", line))

    def _number_rows(self) -> NDArray[Any]:
        """As many lines as form a table. A run that does not is taken again, line by line."""
        for pattern in (_PLAIN_LINES, _PLAIN_LINE):
            if pattern is _PLAIN_LINES and self._position < self._line_by_line_until:
                continue
            match = pattern.match(self._text, self._position)
            if match is None:
                break
            rows = _plain_numbers(match[0])
            if rows is not None:
                self._position = match.end()
                return rows
            self._line_by_line_until = max(self._line_by_line_until, match.end())
        return np.empty((0, 0))

    def _name_rows(self) -> NDArray[Any]:
        names = []
        while match := _NAME_LINE.match(self._text, self._position):
            names.append(match[1].replace("''", "'"))
            self._position = match.end()
        return np.array(names, dtype=object).reshape(-1, 1)


def _plain_numbers(text: str) -> NDArray[Any] | None:
    text = _COMMENT.sub("", text) if "%" in text else text
    if "," in text and _EMPTY_ENTRY.search(text):
        return None
    text = text.replace(",", " ").replace(";", "\n")
    if not text.strip():
        return np.empty((0, 0))
    try:
        return np.loadtxt(text.split("\n"), ndmin=2, comments=None)
    except ValueError:
        return None


def _without_block_comments(text: str) -> str:
    """The text with `%{ … %}` blocks, which may nest, made into empty lines."""
    if "{" not in text:
        return text
    kept, depth, start = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            if depth == 0:
                kept.append(text[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if depth == 0:
                kept.append("\n" * text.count("\n", start, mark.end()))
                start = mark.end()
    if depth:
        raise refusal(text.count("\n", 0, start) + 1, "this %{ is never closed; add a line %}")
    return "".join([*kept, text[start:]])
