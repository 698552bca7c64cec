"""The forecasts that `fit` is measured against. Each gives [product, origin, period ahead]."""

import hashlib
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from goodstock.models.types import Floats


def plain_forecasts(sales: Floats, origins: Sequence[int], horizon: int, cycle: int, recent: int) -> dict[str, Floats]:
    """The last period, the last `cycle` periods over again, and the mean of the `recent` periods."""
    ahead = np.arange(horizon)
    found = {
        "naive": [sales[:, origin - 1 + 0 * ahead] for origin in origins],
        "recent_mean": [np.outer(sales[:, origin - recent : origin].mean(axis=1), ahead**0) for origin in origins],
    }
    if cycle > 1:
        found["seasonal_naive"] = [sales[:, origin - cycle + ahead % cycle] for origin in origins]
    return {name: np.stack(forecasts, axis=1) for name, forecasts in found.items()}


def auto_ets(sales: Floats, origins: Sequence[int], horizon: int, cycle: int, kept_in: Path | None) -> Floats | None:
    """statsforecast's, cut off at 0, or None without it. It takes minutes, so a folder may keep it for the next run."""
    asked = sales.round(4).tobytes() + repr((list(origins), horizon, cycle)).encode()
    saved = kept_in / f"auto-ets-{hashlib.sha256(asked).hexdigest()[:16]}.npy" if kept_in else None
    if saved and saved.exists():
        return np.asarray(np.load(saved))
    if find_spec("statsforecast") is None:
        return None
    from statsforecast.models import AutoETS  # No dependency of ours.

    model = AutoETS(season_length=cycle)
    found = np.maximum([[model.forecast(row[:origin], horizon)["mean"] for origin in origins] for row in sales], 0)
    if saved:
        saved.parent.mkdir(parents=True, exist_ok=True)
        np.save(saved, found)
    return np.asarray(found)
