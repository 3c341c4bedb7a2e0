"""The text of a file, the limits on its size, and text that a spreadsheet must not run."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import charset_normalizer

from ccopf.core.notes import warn
from ccopf.errors import InputError

FilePath: TypeAlias = str | PathLike[str]
# The largest public case, with 78,484 buses, is a file of under 30 MB.
MAX_BYTES = 500_000_000
# Latin-1 takes the five bytes that Windows-1252 lacks, as in comments in another code page.
_WESTERN = ("cp1252", "latin_1")
# UTF-16 without its byte-order mark is left out: short Western tables would pass for it.
_ENCODINGS = ("ascii", "utf_8", "utf_16", "utf_32", *_WESTERN)
_CONTROL = [chr(code) for code in (*range(0x09), *range(0x0E, 0x1A))]
_FOREIGN_WORD = re.compile(r"\w{0,20}[^\x00-\x7f]\w{0,20}")
_read: ContextVar[set[Path] | None] = ContextVar("read", default=None)
_FORMULA_STARTS = tuple("=+-@＝＋－＠")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?")


@contextmanager
def remembering_inputs() -> Iterator[None]:
    """Inside, `was_read` knows every file that a reader has opened."""
    token = _read.set(set())
    try:
        yield
    finally:
        _read.reset(token)


def was_read(path: Path) -> bool:
    return path.resolve() in (_read.get() or ())


def check_size(path: FilePath) -> None:
    """Refuse what is not a readable file, or is over `MAX_BYTES` on disk or once unpacked.

    Every reader starts here.
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"Expected a file, not {type(path).__name__}; give the file's path.")
    path = Path(path)
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; give a file.")
        if not path.is_file():
            raise InputError(f"There is no file {path}; check the name and the folder.")
        size = max(path.stat().st_size, _unpacked_size(path))
    except OSError as error:
        raise _unreadable(path, error) from error
    if (read := _read.get()) is not None:
        read.add(path.resolve())
    if size > MAX_BYTES:
        raise InputError(
            f"{path} holds {size / 1e6:,.0f} MB, and the limit is {MAX_BYTES / 1e6:,.0f} MB; "
            "split it, or leave out what is not needed."
        )


def read_bytes(path: FilePath) -> bytes:
    """The content of a file that passes `check_size`."""
    check_size(path)
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise _unreadable(path, error) from error


def read_text(path: FilePath, *, comment: str | None = None) -> str:
    """The file's text, with every line ending in a line feed. See `decode` for `comment`."""
    text = decode(read_bytes(path), path, comment=comment)
    return re.sub("\r+\n|\r", "\n", text) if "\r" in text else text


def decode(data: bytes, path: FilePath, *, comment: str | None = None) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or a Western European code page.

    The last is a guess and warns, unless it only touches what follows `comment` on a line.
    """
    # The library judges samples as prose, and so would garble a table with "€/MWh" in UTF-8.
    # With an empty sample, the mark decides, or else the first encoding in which all bytes fit.
    match = charset_normalizer.from_bytes(
        data, cp_isolation=list(_ENCODINGS), steps=1, chunk_size=0, preemptive_behaviour=False
    ).best()
    if match is None:
        raise _not_text(path)
    text = str(match)
    # On a large case, one plain search for each character beats a regular expression tenfold.
    if any(character in text for character in _CONTROL):
        raise _not_text(path)
    if match.encoding in _WESTERN:
        _warn_of_guess(text, path, comment)
    # Old DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _warn_of_guess(text: str, path: FilePath, comment: str | None) -> None:
    for line in re.split("[\r\n]", text):
        content = line.partition(comment)[0] if comment else line
        if not content.isascii() and (word := _FOREIGN_WORD.search(content)):
            warn(
                f"{path} is not UTF-8 and was read as Western European text, which gives "
                f"'{word[0]}'; if that is misspelt, save the file as UTF-8."
            )
            return


def _unpacked_size(path: Path) -> int:
    try:
        with zipfile.ZipFile(path) as archive:
            return sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return 0


def _unreadable(path: FilePath, error: OSError) -> InputError:
    return InputError(f"{path} cannot be read ({error.strerror}); check the name and your access.")


def _not_text(path: FilePath) -> InputError:
    return InputError(
        f"{path} is not a text file, is damaged, or is UTF-16 without a byte-order mark; "
        "save it again as UTF-8 text."
    )


def guard(text: str) -> str:
    """`text` as it is written to a cell. `unguard` gives it back unchanged."""
    return f"'{text}" if _needs_guard(text) else text


def unguard(cell: str) -> str:
    """The text in a cell: exactly what was guarded, or else without stray spaces."""
    return cell[1:] if cell.startswith("'") and _needs_guard(cell) else cell.strip()


def _needs_guard(text: str) -> bool:
    # Looking past apostrophes keeps a name such as '=A apart from the guarded =A.
    core = text.lstrip("'")
    if core.startswith(_FORMULA_STARTS) and not _NEGATIVE_NUMBER.fullmatch(core):
        return True
    return core != core.strip()
