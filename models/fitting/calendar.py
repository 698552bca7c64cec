"""The rhythm of a history's periods: where each lies, which are missing, and what the next are called."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np

from goodstock.models import labels
from goodstock.models.types import Ints, Label

_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
#: Tried where the labels do not say how long a period is.
_USUAL_SEASONS = (4.0, 7.0, 12.0, 52.0)


@dataclass(frozen=True, eq=False)
class Calendar:
    #: Each label's place, counted in periods from the earliest.
    places: Ints
    #: The label of any place, in the history's own style.
    name: Callable[[int], Label]
    #: Lengths of the cycles that sales may follow.
    seasons: tuple[float, ...]
    #: Whether only the order of the rows tells the order of the periods.
    as_listed: bool = False


class Irregular(ValueError):
    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


def read_calendar(written: Sequence[Label]) -> Calendar:
    ways: list[list[Any]] = _packed_dates(written) or labels.readings(written)
    if not ways:
        if odd := labels.odd_ones(written):
            raise Irregular(
                odd[0], f"{labels.text(written[odd[0]])!r} is unlike the other periods. Correct it, or remove the row."
            )
        return _of_names(written)
    if isinstance(ways[0][0], float):
        places, step = _spaced(ways[0], written)
        first = min(ways[0])
        years = step == 1 and first >= 1800 and max(ways[0]) <= 2200
        return Calendar(places, lambda k: labels.plain(round(first + k * step, 9)), () if years else _USUAL_SEASONS)
    calendars = []
    for moments in ways:
        try:
            calendars.append(_of_dates(moments, written))
        except Irregular:
            if len(ways) == 1:
                raise
    # Day first or month first: only one of the two is likely to leave no gaps.
    if len(ways) == 2:
        calendars = [found for found in calendars if found.places.max() < 1.5 * len(written)]
        if len(calendars) != 1:
            doubt = labels.AmbiguousDates(written, *ways)
            raise Irregular(doubt.index, str(doubt))
    return calendars[0]


def _spaced(positions: Sequence[float], written: Sequence[Label]) -> tuple[Ints, float]:
    """Places on the commonest step."""
    steps, counts = np.unique(np.diff(np.unique(positions)).round(9), return_counts=True)
    step = float(steps[np.argmax(counts)]) if steps.size else 1.0
    places = (np.array(positions) - min(positions)) / step
    if (off := np.abs(places - places.round()) > 1e-6).any():
        k = int(np.argmax(off))
        raise Irregular(
            k, f"{labels.text(written[k])!r} is out of step with the other periods. Make them equally long."
        )
    return places.round().astype(int), step


def _packed_dates(written: Sequence[Label]) -> list[list[datetime]]:
    """Whole numbers like 20270105, 202701 (a month) or 202753 (a week), as dates."""
    texts = list(map(labels.text, written))
    if all(re.fullmatch(r"(19|20)\d{4}(\d\d)?", text) for text in texts):
        weeks = any(len(text) == 6 and text[4:] > "12" for text in texts)
        with suppress(ValueError):
            if weeks:
                return [[datetime.fromisocalendar(int(text[:4]), int(text[4:]), 1) for text in texts]]
            return [[datetime(int(text[:4]), int(text[4:6]), int(text[6:] or 1)) for text in texts]]
    return []


def _of_names(written: Sequence[Label]) -> Calendar:
    """Labels like 'week 7' count on. Any others run as they first appear."""
    parts = [re.fullmatch(r"(\D+)(\d{1,6})", labels.text(label)) for label in written]
    numbered = [part for part in parts if part]
    if len(numbered) == len(written) and len({part[1] for part in numbered}) == 1:
        numbers, digits = np.array([int(part[2]) for part in numbered]), min(len(part[2]) for part in numbered)
        first = int(numbers.min())
        return Calendar(numbers - first, lambda k: f"{numbered[0][1]}{first + k:0{digits}}", _USUAL_SEASONS)
    count = len(written)
    return Calendar(
        np.arange(count), lambda k: written[k] if k < count else f"next {k - count + 1}", _USUAL_SEASONS, True
    )


def _of_dates(moments: list[datetime], written: Sequence[Label]) -> Calendar:
    first, style = min(moments), _style(written[-1], any(moment.day > 1 for moment in moments))
    days = [(moment - first).total_seconds() / 86_400 for moment in moments]
    months = [12 * moment.year + moment.month - 1 for moment in moments]
    apart = np.diff(np.unique(days))
    if len(set(months)) == len(set(days)) and not (apart.size > 2 and (apart == 28).all()):
        places, step = _spaced(months, written)
        at_end = all(moment.day >= 26 for moment in moments)

        def month(k: int) -> Label:
            year, index = divmod(min(months) + k * int(step) + at_end, 12)
            return style(datetime(year, index + 1, 1 if at_end else min(first.day, 28)) - timedelta(int(at_end)))

        return Calendar(places, month, (12 / step,) if step <= 6 else ())
    places, step = _spaced(days, written)
    if step == 1 and places.max() >= 14 and all(moment.weekday() < 5 for moment in moments):
        start = np.datetime64(first.date())
        places = np.busday_count(start, [moment.date() for moment in moments])
        return Calendar(places, lambda k: style(datetime.fromisoformat(str(np.busday_offset(start, k)))), (5.0,))
    seasons = tuple(cycle / step for cycle in (1, 7, 365.25) if cycle >= 2 * step)
    return Calendar(places, lambda k: style(first + timedelta(k * step)), seasons)


def _style(example: Label, weekly: bool) -> Callable[[datetime], Label]:
    text = labels.text(example).casefold()
    if isinstance(example, date):
        return lambda moment: moment if " " in labels.text(moment) else moment.date()
    if "q" in text:
        return lambda moment: f"Q{(moment.month + 2) // 3} {moment.year}"
    if "w" in text or (re.fullmatch(r"\d{4}-\d\d?", text) and weekly):
        return lambda moment: "{}-W{:02}".format(*moment.isocalendar())
    if len(re.findall(r"\d+", text)) == 1 and not text.isdecimal():
        return lambda moment: f"{_MONTHS[moment.month - 1]} {moment.year}"
    if re.fullmatch(r"\d+\D\d+", text):
        return lambda moment: f"{moment.year}-{moment.month:02}"
    return labels.text
