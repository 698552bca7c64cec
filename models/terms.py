"""One unit of measure, such as a tonne or a thousand euros."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["money", "time", "goods", "share", "number"]


@dataclass(frozen=True)
class Term:
    """One side of a 'per'. Terms of one family convert by their sizes, and others not at all."""

    kind: Kind
    family: str
    name: str
    size: float = 1.0
    #: The 1,000 of 'k€', or the 100 of 'per 100 kg'.
    count: float = 1.0

    def __str__(self) -> str:
        return self.name if self.count == 1 else f"{self.count:,.10g} {self.name}".strip()
