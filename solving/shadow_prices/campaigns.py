"""What more demand and more of a campaign are worth, read from the duals of a translated model."""

import numpy as np
from scipy import sparse

from goodstock.decomposition.campaigns import effect_slopes, settled, spend_slope
from goodstock.models.accounts import Accounts
from goodstock.models.campaign_plans import MOST_RETURN
from goodstock.models.case import Case
from goodstock.models.components.base import NEAR
from goodstock.models.types import Floats, Mask
from goodstock.solving.bridge.found import Extras
from goodstock.solving.bridge.hill_curves import vertical
from goodstock.solving.shadow_prices.shadow import ShadowPrices
from goodstock.solving.shadow_prices.translated import Touching
from goodstock.solving.watch import Watch

_VARIABLES = "campaign_advertising", "campaign_goodwill", "campaign_effect"
_EQUATIONS = "demand_response", "campaign_carryover", "campaign_response"


def price_campaigns(prices: ShadowPrices, touching: Touching, accounts: Accounts, watch: Watch) -> None:
    """Fills in `demand` and `campaigns`, unless the user has rewritten the equations that they are the prices of."""
    layout, duals = touching.extras.layout, touching.duals
    if any((layout.rows[name] < 0).any() for name in _EQUATIONS) or not np.isfinite(duals).all():
        return
    case, table = layout.case, layout.case.campaigns
    prices.demand = duals[layout.rows["demand_response"]].reshape(case.shape)

    advertising = settled(table, accounts.values["campaign_advertising"], NEAR * case.scales.campaigns[:, None])
    periods = np.arange(case.shape[1])
    later = periods - periods[:, None]
    carried = sparse.block_diag([np.triu(kept ** np.abs(later)) for kept in 1 - table.goodwill_decay], format="csr")
    lifted = sparse.csr_array(
        carried @ sparse.diags_array(effect_slopes(table, table.goodwill(advertising))[0].ravel())
    )
    pull = -(touching.jacobian.T @ (duals * ~_on_campaigns_alone(touching.extras, touching.jacobian)))
    directly, by_goodwill, by_effect = (pull[layout.columns[name]] for name in _VARIABLES)
    directly = directly + spend_slope(table, accounts.values["campaign_advertising"]).ravel()
    worth = directly + carried @ by_goodwill + lifted @ by_effect
    # At a kink the duals may lie anywhere between the gain from more and the loss from less.
    forms = lifted @ sparse.eye_array(len(duals), format="csr")[layout.rows["campaign_response"]]
    prices.campaigns = touching.least_of(forms, worth, watch).reshape(advertising.shape)
    _price_first_money(prices, case, vertical(case)[:, None] & (prices.campaigns >= MOST_RETURN))


def _price_first_money(prices: ShadowPrices, case: Case, endless: Mask) -> None:
    """The model holds a vertical Hill curve at 0 where nothing can be spent, and so lacks its infinite slope there."""
    closed, off = case.bounds.closed_budget, case.campaigns.max_ad_spend == 0
    if not case.bounds.closed_total:
        prices.duals["campaign_advertising", 1][endless & off & ~closed] = np.inf
        if closed.any():
            prices.duals["ad_budget", 1][closed & (endless & ~off).any(axis=0)] = np.inf
    elif (endless & ~off & ~closed).any():
        prices.duals["total_ad_budget", 1] = np.array(np.inf)


def _on_campaigns_alone(extras: Extras, jacobian: sparse.csr_array) -> Mask:
    """The campaigns' equations, the budgets, and the user's rules on advertising. No return is net of their prices."""
    layout = extras.layout
    others: Floats = np.ones(len(layout.scale))
    for name in ("advertising", *_VARIABLES):
        others[layout.columns[name]] = 0
    alone = abs(jacobian) @ others == 0
    alone[0] = False
    return np.asarray(alone)
