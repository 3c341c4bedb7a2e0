"""Finished chunks on disk, which serve only the inputs that they were made for."""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from io import BytesIO
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias
from uuid import uuid4
from zipfile import BadZipFile

import numpy as np

from ccopf.core.notes import listing, warn
from ccopf.errors import InputError
from ccopf.io.writing import folder_lock
from ccopf.parallel.digests import digest, fingerprint

# Arrays by name.
Chunk: TypeAlias = dict[str, Any]

# Version 1 digested lists of chosen inputs, and did not say whether its run had ended.
FORMAT_VERSION = 2
_MANIFEST = "run.json"
_CHUNK_FILE = re.compile(r"[a-z]+(-\d+)?-\d{6,}\.npz")


@dataclass(frozen=True)
class Inputs:
    """All that a run's chunks depend on. Each of the `values` is digested whole.

    `words` are what a refusal calls them, where that is not their name. `changes_from_format_1`
    takes the digests that such a run stored, and gives the words for those that differ. Where a
    corrected default can be the cause, `sets_format_1_aside` keeps that run as a backup.
    """

    values: Mapping[str, object]
    words: Mapping[str, str]
    changes_from_format_1: Callable[[Mapping[str, str]], list[str]]
    sets_format_1_aside: bool = False


@dataclass(frozen=True)
class OutputChunks(PathLike[str]):
    """The checkpoints within a command's output folder.

    Like the results beside them, they give way to those of a later run with other inputs, unless
    they are work that can still be resumed. Any other folder stays with its inputs for good.
    """

    out: Path

    def __fspath__(self) -> str:
        return str(self.out / "chunks")


@dataclass(frozen=True)
class _Manifest:
    """run.json. A run `has_ended` once it is finished, or has failed as it would again."""

    format_version: int
    inputs: dict[str, str]
    has_ended: bool = False


class ChunkStore:
    """A folder with run.json and one .npz file for each finished chunk.

    A chunk is sealed with the run's inputs and its own `subject`, and serves only for those.
    """

    def __init__(self, folder: str | PathLike[str], inputs: Inputs) -> None:
        self.folder, self._gives_way = Path(folder), isinstance(folder, OutputChunks)
        self._remedy = f"write to another folder, or delete {self.folder} to start again"
        self._damaged: list[str] = []
        given = {name: value for name, value in inputs.values.items() if value is not None}
        own = _Manifest(FORMAT_VERSION, {name: fingerprint(given[name]) for name in given})
        # Of two runs that start together, one must see the other's manifest.
        with self._locked():
            resumed = self._resumed(own, inputs)
            if resumed is None:
                self._write_manifest(own)
        self._manifest = resumed or own

    @property
    def version(self) -> int:
        """The format in which the run was started."""
        return self._manifest.format_version

    def has(self, name: str) -> bool:
        return (self.folder / f"{name}.npz").exists()

    def read(self, name: str, subject: object) -> Chunk | None:
        """The chunk, if it is whole. The archive's checksums expose damage."""
        with (
            suppress(BadZipFile, EOFError, KeyError, OSError, RuntimeError, ValueError),
            np.load(BytesIO((self.folder / f"{name}.npz").read_bytes())) as stored,
        ):
            if stored["seal"] == self._seal(subject):
                return {key: stored[key] for key in stored if key != "seal"}
        self._damaged.append(f"{name}.npz")
        return None

    def warn_of_damage(self) -> None:
        if self._damaged:
            names = listing(self._damaged)
            warn(f"{names} in {self.folder} could not be used, and is solved again.")

    def write(self, name: str, subject: object, chunk: Chunk) -> None:
        content = BytesIO()
        np.savez(content, seal=self._seal(subject), **chunk)
        self._write(f"{name}.npz", content.getvalue())

    def mark_ended(self) -> None:
        """Nothing is left to resume. The chunks stay, for a run with the same inputs."""
        if self._manifest.has_ended:
            return
        with self._locked():
            # Another run may have taken the folder over, while this one had no chunk in it.
            if self._stored_manifest() == self._manifest:
                self._write_manifest(replace(self._manifest, has_ended=True))

    def _seal(self, subject: object) -> str:
        return digest([self._manifest.inputs, subject])

    def _resumed(self, own: _Manifest, inputs: Inputs) -> _Manifest | None:
        """The stored run, if it has these inputs. Another is cleared away, or refused."""
        stored = self._stored_manifest()
        if stored is None:
            return None
        if stored.format_version == 1:
            changed = inputs.changes_from_format_1(stored.inputs)
        else:
            then, now = stored.inputs, own.inputs
            names = [name for name in now | then if then.get(name) != now.get(name)]
            changed = [inputs.words.get(name, name) for name in names]
        if not changed:
            return stored
        files = [path for path in self.folder.iterdir() if _CHUNK_FILE.fullmatch(path.name)]
        if stored.format_version == 1 and inputs.sets_format_1_aside:
            self._set_aside(files, changed)
            return None
        if not self._gives_way or (files and not stored.has_ended):
            raise self._refusal(stored, changed)
        for path in files:
            path.unlink()
        return None

    def _set_aside(self, files: list[Path], changed: list[str]) -> None:
        """The manifest goes last, so that a run which is killed here leaves no chunk without it."""
        folders = (self.folder / f"ccopf-0.2.bak{number or ''}" for number in count())
        backup = next(folder for folder in folders if not (folder / _MANIFEST).exists())
        backup.mkdir(exist_ok=True)
        for path in (*files, self.folder / _MANIFEST):
            path.replace(backup / path.name)
        warn(
            f"The chunks in {self.folder} come from ccopf 0.2, and this run differs "
            f"({', '.join(changed)}). They are now in {backup}, and all is computed anew."
        )

    def _refusal(self, stored: _Manifest, changed: list[str]) -> InputError:
        names = ", ".join(dict.fromkeys(changed))
        is_unfinished = stored.format_version > 1 and not stored.has_ended
        return InputError(
            f"The chunks in {self.folder} come from {'an unfinished' if is_unfinished else 'a'} "
            f"run with other inputs ({names}); repeat that run to use them, {self._remedy}."
        )

    def _stored_manifest(self) -> _Manifest | None:
        path = self.folder / _MANIFEST
        if not path.exists():
            return None
        try:
            stored = json.loads(path.read_bytes())
            version, inputs = stored["format_version"], dict(stored.get("inputs", {}))
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{path} cannot be read; {self._remedy}.") from None
        if version not in (1, FORMAT_VERSION):
            raise InputError(
                f"The chunks in {self.folder} have format_version {version!r}, and this ccopf "
                f"reads up to version {FORMAT_VERSION}; {self._remedy}."
            )
        return _Manifest(version, inputs, stored.get("has_ended") is True)

    def _write_manifest(self, manifest: _Manifest) -> None:
        self._write(_MANIFEST, json.dumps(asdict(manifest), indent=2).encode())

    def _write(self, name: str, content: bytes) -> None:
        """Whole or not at all, even if the process is killed."""
        staged = self.folder / f".{uuid4().hex}.part"
        with self._in_folder():
            staged.write_bytes(content)
            staged.replace(self.folder / name)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        with self._in_folder(), folder_lock(self.folder):
            yield

    @contextmanager
    def _in_folder(self) -> Iterator[None]:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            yield
        except OSError as error:
            raise InputError(
                f"Cannot keep chunks in {self.folder} ({error.strerror}); choose another folder."
            ) from error
