"""From the user's identifiers to positions."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable
from itertools import compress
from typing import TypeAlias
from unicodedata import normalize

import numpy as np
import pandas as pd

from ccopf.core.arrays import Ints
from ccopf.core.notes import listing
from ccopf.errors import InputError

Label: TypeAlias = Hashable


def find(index: pd.Index, labels: Iterable[Label]) -> Ints:
    """The position of each label in `index`, or −1.

    An exact match comes first. Failing that, 6, 6.0, "6" and "6.0" are the same label, because
    a spreadsheet or a command line cannot tell them apart. Last come a label in another letter
    case, if only one has those letters, and one after the name of the index, as in "Bus 6".
    """
    wanted = pd.Index(labels if isinstance(labels, pd.Series | np.ndarray) else list(labels))
    found = np.array(index.get_indexer(wanted))
    missing = np.flatnonzero(found < 0)
    if len(missing):
        by_text = {normalize("NFC", str(label)): position for position, label in enumerate(index)}
        found[missing] = [by_text.get(_plain_text(label), -1) for label in wanted[missing]]
    if texts := [at for at in missing.tolist() if found[at] < 0 and isinstance(wanted[at], str)]:
        folded = [_plain_text(label).casefold() for label in index]
        counts = Counter(folded)
        by_letters = {text: at for at, text in enumerate(folded) if counts[text] == 1}
        kind = re.escape(str(index.name))
        for at in texts:
            text = _plain_text(wanted[at]).casefold()
            bare = re.sub(rf"^{kind}(?:[ _]+|(?=\d))", "", text)
            found[at] = by_letters.get(text, by_letters.get(bare, -1))
    return found


def with_kind(columns: pd.Index) -> pd.Index:
    """Numbers under the name `generator` say so themselves, or they would pass for buses."""
    if columns.name != "generator" or columns.dtype.kind not in "iu":
        return columns
    return pd.Index([f"generator {number}" for number in columns])


def positions(index: pd.Index, labels: Iterable[Label], source: str) -> Ints:
    """Like `find`, but an unknown label is an `InputError` that says it came from `source`."""
    wanted = labels if isinstance(labels, pd.Series) else list(labels)
    found = find(index, wanted)
    if (found < 0).any():
        unknown = dict.fromkeys(compress(wanted, found < 0))
        raise InputError(
            f"The grid has no {index.name} {listing(unknown)}, named in {source}; "
            f"use the grid's own identifiers ({listing(index, 3) or 'it has none'})."
        )
    return found


def _plain_text(label: Label) -> str:
    if type(label) is int:
        return str(label)
    text = normalize("NFC", str(label).strip())
    whole, point, fraction = text.partition(".")
    return whole if point and whole.lstrip("-").isdigit() and not fraction.strip("0") else text
