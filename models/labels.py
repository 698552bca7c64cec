"""The labels of products, periods and columns: how they are written, and when two are the same."""

import re
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from unicodedata import normalize

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from goodstock.models.errors import some
from goodstock.models.types import Label

BRACKETS = re.compile(r"\([^)]*\)|\[[^\]]*\]|\uff08[^\uff09]*\uff09")


def plain(label: Label) -> Label:
    """The label as a plain Python value: 3 for 3.0, text without spaces around it."""
    if isinstance(label, np.generic) and not isinstance(label, np.datetime64):
        label = label.item()
    if isinstance(label, float) and label.is_integer():
        return int(label)
    return label.strip() if isinstance(label, str) else label


def text(label: Label) -> str:
    if isinstance(label, datetime):
        midnight = label.time() == datetime.min.time()
        return label.date().isoformat() if midnight else label.isoformat(sep=" ")
    return str(plain(label))


def key(label: Label) -> str:
    """What makes two labels the same: their text, however its accents and hard spaces are encoded."""
    written = text(label)
    return written if written.isascii() else normalize("NFC", written).replace("\u00a0", " ")


def squash(name: object) -> str:
    """A name without its case, spaces, punctuation or a unit in brackets."""
    return _squashed(str(name))


@lru_cache(4096)
def _squashed(name: str) -> str:
    return re.sub(r"[\W_]+", "", BRACKETS.sub("", name).casefold())


def listed(labels: Sequence[Label], chosen: ArrayLike) -> str:
    """The chosen labels for a message: 'A, B, C and 4 more'."""
    return some([text(labels[k]) for k in np.flatnonzero(chosen).tolist()])


def portable(label: Label) -> str | int | float:
    """The label as JSON can hold it."""
    return label if isinstance(label, int | float) and not isinstance(label, bool) else text(label)


def as_index(labels: Sequence[Label] | np.ndarray) -> pd.Index:
    """The labels for a column of results: whole numbers as integers, and all else as it was written."""
    whole = all(type(label) is int and abs(label) < 2**63 for label in labels)
    return pd.Index(list(labels), dtype=np.int64 if whole else object, tupleize_cols=False)


def as_objects(labels: Sequence[Label]) -> np.ndarray:
    """An array that holds each label as it is."""
    return np.fromiter(labels, object, len(labels))


def match_names(labels: Sequence[Label], known: Sequence[Label]) -> list[int]:
    """Each label's index in `known`, or -1. Letter case may differ, where that leaves one choice."""
    index = {key(label): k for k, label in enumerate(known)}
    found = [index.get(key(label), -1) for label in labels]
    if -1 not in found:
        return found
    folded: dict[str, int] = {}
    for name, k in index.items():
        folded[name.casefold()] = -1 if name.casefold() in folded else k
    return [k if k >= 0 else folded.get(key(label).casefold(), -1) for k, label in zip(found, labels, strict=True)]
