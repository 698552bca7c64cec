"""Product and period labels: when two are the same, and the order in which periods run."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from goodstock.models.types import Label

MONTH_NAMES = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
MONTHS = {spelling: number for number, name in enumerate(MONTH_NAMES, 1) for spelling in (name, name[:3], name[:4])}
_CLOCK = r"(?:[ t]+(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::\d\d(?:\.\d+)?)? ?(?P<half>am|pm)?z?)?"
_SEP = r"[-/., ]+"
_SHORT_YEAR = r"(?P<name>[a-z]{3,9})[-' ]+(?P<year>\d\d)"
_DATE_FORMS = [
    re.compile(form)
    for form in (
        rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_CLOCK}",
        r"(?P<year>\d{4})[-/m](?P<month>\d\d?)",
        r"(?P<month>\d\d?)[-/.](?P<year>\d{4})",
        r"(?P<name>[a-z]{3,9})[-/., ']*(?P<year>\d{4})",
        _SHORT_YEAR,
        rf"(?P<year>\d{{4}}){_SEP}(?P<name>[a-z]{{3,9}})",
        rf"(?P<day>\d\d?){_SEP}(?P<name>[a-z]{{3,9}}){_SEP}(?P<year>\d{{4}}|\d\d)",
        rf"(?P<name>[a-z]{{3,9}}){_SEP}(?P<day>\d\d?){_SEP}(?P<year>\d{{4}})",
        r"(?P<year>\d{4})[-/ ]?(?:w|wk|week) ?(?P<week>\d\d?)",
        rf"(?:w|wk|week) ?(?P<week>\d\d?){_SEP}(?P<year>\d{{4}})",
        r"(?P<year>\d{4})[-/ ]?q(?P<quarter>[1-4])",
        r"q(?P<quarter>[1-4])[-/ ']*(?P<year>\d{4}|\d\d)",
    )
]
_EITHER_WAY = re.compile(rf"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.](?P<year>\d{{4}}|\d\d){_CLOCK}")
_NUMBER = re.compile(r"(?!(0?[1-9]|1[012])\.(19|20)\d\d$)[-+]?\d+(\.\d+)?")  # 11.2026 is a month.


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


def portable(label: Label) -> str | int | float:
    """The label as JSON can hold it."""
    return label if isinstance(label, int | float) and not isinstance(label, bool) else text(label)


def as_index(labels: Sequence[Label]) -> pd.Index:
    """The labels for a column of results: whole numbers as integers, and all else as it was written."""
    whole = all(type(label) is int and abs(label) < 2**63 for label in labels)
    return pd.Index(list(labels), dtype=np.int64 if whole else object, tupleize_cols=False)


def _moment(parts: dict[str, Any]) -> datetime:
    year = int(parts["year"])
    if year < 100:
        year += 2000 if year < 69 else 1900
    if parts.get("week"):
        return datetime.fromisocalendar(year, int(parts["week"]), 1)
    if parts.get("quarter"):
        return datetime(year, 3 * int(parts["quarter"]) - 2, 1)
    month = MONTHS[parts["name"]] if parts.get("name") else int(parts["month"])
    hour = int(parts.get("hour") or 0)
    if parts.get("half"):
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    return datetime(year, month, int(parts.get("day") or 1), hour, int(parts.get("minute") or 0))


def from_serial(label: Label) -> datetime | None:
    """The date that a spreadsheet holds as this number, if it is one from 1990 to 2079."""
    written = text(label)
    if re.fullmatch(r"[0-9]{5}", written) and 32_874 <= int(written) < 65_746:
        return datetime(1899, 12, 30) + timedelta(int(written))
    return None


def position(label: Label, day_first: bool) -> float | datetime | None:
    """Where a period lies in time, or None for a label that is neither a number nor a date."""
    if isinstance(label, date):
        label = text(label)[:19]
    written = text(label).casefold()
    if _NUMBER.fullmatch(written):
        return float(written)
    with suppress(ValueError, KeyError):
        if match := _EITHER_WAY.fullmatch(written):
            day, month = ("first", "second") if day_first else ("second", "first")
            return _moment({**match.groupdict(), "day": match[day], "month": match[month]})
        for form in _DATE_FORMS:
            if match := form.fullmatch(written):
                return _moment(match.groupdict())
    return None


def readings(labels: Sequence[Label]) -> list[list[Any]]:
    """Each way to place all the labels in time: none, one, or two if day and month could swap."""
    found: list[list[Any]] = []
    texts = [text(label).casefold() for label in labels]
    if all(re.fullmatch(r"\d{4}-\d\d?", t) for t in texts) and any(int(t[5:]) > 12 for t in texts):
        labels = [t.replace("-", "-w") for t in texts]
    if texts and all(re.fullmatch(_SHORT_YEAR, t) for t in texts):
        # 'Jan 24' may be a day. Years are few or in order, and none is skipped.
        years = [int(t[-2:]) for t in texts]
        in_order = years in (sorted(years), sorted(years, reverse=True)) or len(set(years)) <= 3
        if not in_order or max(years) - min(years) >= len(set(years)):
            return found
    for day_first in (True, False):
        positions = [position(label, day_first) for label in labels]
        if any(isinstance(p, datetime) for p in positions):  # Some cells of a column of dates lost their format.
            positions = [from_serial(label) or p for label, p in zip(labels, positions, strict=True)]
        alike = len({type(p) for p in positions}) == 1
        if alike and None not in positions and positions not in found:
            found.append(positions)
    return found


class AmbiguousDates(ValueError):
    """Day first and month first put the periods in different orders."""

    def __init__(self, labels: Sequence[Label], first: list[datetime], second: list[datetime]) -> None:
        self.index = next(k for k in range(len(labels)) if first[k] != second[k])
        one, other = first[self.index], second[self.index]
        super().__init__(
            f"{text(labels[self.index])!r} may be {one.day} {one:%B} or {other.day} {other:%B}, and no date "
            f"here settles whether the day or the month is first. Write the dates like {one:%Y-%m-%d}."
        )


def odd_ones(labels: Sequence[Label]) -> list[int]:
    """Where nearly all labels are numbers, or nearly all dates, the indices of the others."""
    if readings(labels):
        return []
    kinds = [type(position(label, True) or position(label, False)) for label in labels]
    usual = max((float, datetime), key=kinds.count)
    odd = [k for k, kind in enumerate(kinds) if kind is not usual]
    return odd if 3 * len(odd) <= kinds.count(usual) else []


def rank_periods(labels: Sequence[Label]) -> list[int]:
    """Each label's place in the horizon. Two spellings of one date share a place."""
    ways = readings(labels)
    ranks = []
    for positions in ways:
        place = {p: k for k, p in enumerate(sorted(set(positions)))}
        ranks.append([place[p] for p in positions])
    if len(ranks) == 2 and ranks[0] != ranks[1]:
        raise AmbiguousDates(labels, *ways)
    return ranks[0] if ranks else list(range(len(labels)))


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


def match_periods(labels: Sequence[Label], known: Sequence[Label]) -> list[int]:
    """Like `match_names`, but 'Jan 2027' also finds 2027-01-01, and so does a spreadsheet's 46388."""
    by_text = match_names(labels, known)
    if -1 not in by_text:
        return by_text
    options = set()
    for positions in readings(known):
        index = {p: k for k, p in enumerate(positions)}
        index |= {day: k for k, label in enumerate(known) if (day := from_serial(label))}
        for day_first in (True, False):
            found = (index.get(from_serial(label) or position(label, day_first), -1) for label in labels)
            options.add(tuple(k if k >= 0 else j for k, j in zip(by_text, found, strict=True)))
    fewest = min((option.count(-1) for option in options), default=0)
    best = [option for option in options if option.count(-1) == fewest]
    return list(best[0]) if len(best) == 1 else by_text
