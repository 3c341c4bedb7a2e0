"""Finished chunks on disk, and the digests that tie them to their inputs."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any
from uuid import uuid4
from zipfile import BadZipFile

import numpy as np
import pandas as pd
from scipy import sparse

from ccopf.core.errors import InputError, listing, warn
from ccopf.io.writing import folder_lock

_MANIFEST = "run.json"


class ChunkStore:
    """A folder with run.json and one .npz file for each finished chunk.

    A chunk is sealed with the run's inputs and its own `subject`, and serves only for those.
    """

    def __init__(
        self,
        folder: Path,
        inputs: Mapping[str, str | None],
        version: int,
        same_grids: Iterable[str] = (),
    ) -> None:
        """`same_grids` are other digests under which the same grid may have been stored.

        An input of None is one that this run lacks, and that a stored run must lack too.
        """
        self._same_grids, self._wanted = same_grids, inputs
        self._folder, self._version = folder, version
        self._inputs = {name: value for name, value in inputs.items() if value is not None}
        self._damaged: list[str] = []
        manifest = {"format_version": version, "inputs": self._inputs}
        # Of two runs that start together, one must see the other's manifest.
        with self._explained():
            folder.mkdir(parents=True, exist_ok=True)
            with folder_lock(folder):
                if (folder / _MANIFEST).exists():
                    self._inputs = self._stored_inputs()
                else:
                    self._write(_MANIFEST, json.dumps(manifest, indent=2).encode())

    def has(self, name: str) -> bool:
        return (self._folder / name).exists()

    def read(self, name: str, subject: object) -> dict[str, Any] | None:
        """The chunk's arrays, if it is there and whole. The archive's checksums expose damage."""
        if not self.has(name):
            return None
        try:
            with np.load(BytesIO((self._folder / name).read_bytes())) as stored:
                if stored["seal"] == digest([self._inputs, subject]):
                    return {key: stored[key] for key in stored if key != "seal"}
        except (BadZipFile, EOFError, KeyError, OSError, RuntimeError, ValueError):
            pass
        self._damaged.append(name)
        return None

    def warn_of_damage(self) -> None:
        if self._damaged:
            names = listing(self._damaged)
            warn(f"{names} in {self._folder} could not be used, and is solved again.")

    def write(self, name: str, subject: object, arrays: Mapping[str, Any]) -> None:
        content = BytesIO()
        np.savez(content, seal=digest([self._inputs, subject]), **arrays)
        self._write(name, content.getvalue())

    def _stored_inputs(self) -> dict[str, str]:
        """What the chunks were sealed with, which may name more than we compare."""
        remedy = f"write to another folder, or delete {self._folder} to start again"
        try:
            manifest = json.loads((self._folder / _MANIFEST).read_bytes())
            version, earlier = manifest["format_version"], dict(manifest.get("inputs", {}))
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{self._folder / _MANIFEST} cannot be read; {remedy}.") from None
        if version != self._version:
            raise InputError(
                f"The chunks in {self._folder} have format_version {version!r}, and this ccopf "
                f"reads version {self._version}; {remedy}."
            )
        changed = [name for name, value in self._wanted.items() if earlier.get(name) != value]
        is_same_grid = (earlier.get("grid") == same for same in self._same_grids)
        if changed and not (changed == ["grid"] and any(is_same_grid)):
            raise InputError(
                f"The chunks in {self._folder} come from a run with other inputs "
                f"({', '.join(changed)}); repeat that run's inputs, {remedy}."
            )
        return earlier

    def _write(self, name: str, content: bytes) -> None:
        """Whole or not at all, even if the process is killed."""
        staged = self._folder / f".{uuid4().hex}.part"
        with self._explained():
            self._folder.mkdir(parents=True, exist_ok=True)
            staged.write_bytes(content)
            staged.replace(self._folder / name)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"Cannot keep chunks in {self._folder} ({error.strerror}); choose another folder."
            ) from error


def digest(value: object) -> str:
    """SHA-256 of a value's content, the same in every process."""
    if isinstance(value, Mapping):
        value = list(value.items())
    elif isinstance(value, pd.Series | pd.DataFrame):
        value = [*value.axes, value.to_numpy()]
    elif isinstance(value, sparse.csr_array):
        value = [value.shape, value.indptr, value.indices, value.data]
    if isinstance(value, list | tuple | pd.Index):
        content = " ".join(map(digest, value)).encode()
    elif isinstance(value, np.ndarray | np.number | int | float):
        content = np.asarray(value, dtype="<f8").tobytes()
    else:
        content = str(value).encode(errors="backslashreplace")
    return hashlib.sha256(content).hexdigest()
