"""What one more unit of money earns in each campaign, and why no more is spent on it."""

from typing import NamedTuple

import numpy as np

from goodstock.models.accounts import Accounts
from goodstock.models.case import Case
from goodstock.models.types import Floats, Objects
from goodstock.solving.shadow_prices.shadow import ShadowPrices


class Returns(NamedTuple):
    """Each is [campaign, period], and NaN or None where it is not known."""

    #: The gain in expected profit from one more unit of money, before that unit's own cost.
    marginal_return: Floats
    #: One of `STOPS`, in models/campaign_plans.py.
    stopped_by: Objects
    #: Where that is capacity, the resource that is full.
    resource: Objects


def campaign_returns(case: Case, accounts: Accounts, prices: ShadowPrices | None) -> Returns:
    shape = case.campaigns.min_ad_spend.shape
    return Returns(np.full(shape, np.nan), np.full(shape, None, object), np.full(shape, None, object))
