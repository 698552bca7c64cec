"""Seeded cases with campaigns: small awkward ones, and large ones like a firm with several brands."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from benchmarks.routed_cases import awkward_plant, large_plant
from goodstock.models.accounts import Plan
from goodstock.models.case import Case
from goodstock.validation.generators.stress import FAMILIES, hard_case_and_plan


def with_campaigns(case: Case, seed: int, slopes: Sequence[float] = (0.4, 0.7, 1, 1)) -> Case:
    """With up to three campaigns, half of them Hill curves if there are `slopes`. Some take demand from a product.

    A plan that kept the case's limits still does, unless a campaign has opening goodwill or a least spend.
    """
    rng, (count, periods), scales = np.random.default_rng([seed, 24]), case.shape, case.scales
    campaigns, lifts = [], []
    for name in ("tv", "online", "posters")[: rng.integers(1, 4)]:
        shares = rng.uniform(0.05, 0.6, count) * (rng.random(count) < 0.7)
        shares[rng.integers(count)] = rng.uniform(0.2, 0.6)
        money = float(shares @ (scales.quantity * scales.unit_value)) * rng.uniform(0.02, 0.3)
        if rng.random() < 0.4:
            shares[rng.integers(count)] = -rng.choice([0.05, 0.5, 3])
        row = {"campaign": name, "goodwill_decay": rng.choice([0, 0.1, 0.3, 0.5, 0.8, 1])}
        if slopes and rng.random() < 0.5:
            level, row = 1.0, row | {"response": "hill", "half_saturation": money, "slope": rng.choice(slopes)}
        else:
            level = 10 ** rng.uniform(-1, 2)
            row["ad_cost"] = 4 * money / level**2
        row["initial_goodwill"] = row.get("half_saturation", level) * 0.1 * (rng.random() < 0.2)
        row["max_ad_spend"] = money * rng.uniform(0.05, 2) if rng.random() < 0.3 else np.nan
        unbudgeted = np.isinf(case.ad_budget).all() and np.isinf(case.total_ad_budget)
        row["min_ad_spend"] = money * 0.02 * (unbudgeted and rng.random() < 0.25)
        campaigns.append(row)
        if rng.random() < 0.25:
            campaigns.append({"campaign": name, "period": case.periods[rng.integers(periods)]})
            campaigns[-1] |= {"min_ad_spend": 0, "max_ad_spend": 0}
        responses = zip(case.products, shares * scales.quantity / level, strict=True)
        lifts += [{"campaign": name, "product": product, "ad_response": lift} for product, lift in responses if lift]
    return case.replace(campaigns=pd.DataFrame(campaigns), lifts=pd.DataFrame(lifts))


def awkward_brand(seed: int) -> tuple[Case, Plan]:
    """A hard case with campaigns, and a plan for its products. A third have timing, and a third are plants too."""
    if seed % 3 == 2:
        case, plan = awkward_plant(seed)
    else:
        families = FAMILIES[(first := seed % len(FAMILIES)) :] + FAMILIES[:first]
        case, plan = hard_case_and_plan(seed, families=families, timing=None if seed % 3 else ())
    return with_campaigns(case, seed), plan


def large_brands(products: int, periods: int, campaigns: int = 20, seed: int = 0, hill: bool = False) -> Case:
    """The products of `large_plant` on one line, in brands that are each advertised in two channels, under a budget.

    A brand's television takes a little demand from a tenth of the next brand's products. With `hill`, its online
    campaign follows a Hill curve.
    """
    tables, rng = large_plant(products, periods, seed, lines=1).to_tables(), np.random.default_rng([seed, 24])
    sold, usage, capacity = (tables[name] for name in ("products", "usage", "capacity"))
    mean = tables["forecast"].groupby("product", sort=False)["base_demand"].mean().to_numpy()
    margin, brands = (sold["price"] - sold["unit_cost"]).to_numpy() * mean, -(-campaigns // 2)
    brand, rows, lifts = np.arange(products) % brands, [], []
    for c in range(campaigns):
        (own, online), name = divmod(c, 2), f"C{c + 1:02}"
        share = rng.uniform(0.5, 1.5, products) * (brand == own)
        share -= 0.3 * ((brand == (own + 1) % brands) & (rng.random(products) < 0.1) & (not online) & (brands > 1))
        money, decay = float(share @ margin), rng.uniform(0.5, 0.8) if online else rng.uniform(0.2, 0.4)
        row = {"campaign": name, "channel": "online" if online else "television", "goodwill_decay": decay}
        if hill and online:
            row |= {"response": "hill", "half_saturation": 0.05 * money, "slope": rng.choice([0.7, 1])}
            share *= 0.3
        else:
            row["ad_cost"], share = 0.003 * money, 0.01 * share
        rows.append(row)
        lifts.append(pd.DataFrame({"campaign": name, "product": sold["product"], "ad_response": share * mean}))
    line, lifted = capacity[capacity["resource"] == "L1"], pd.concat(lifts, ignore_index=True)
    return Case.from_tables(
        products=sold,
        forecast=tables["forecast"],
        usage=usage.loc[usage["resource"] == "L1", ["product", "resource", "capacity_use"]],
        capacity=line.assign(capacity=1.25 * line["capacity"]),
        campaigns=pd.DataFrame(rows),
        lifts=lifted[lifted["ad_response"] != 0],
        settings={"total_ad_budget": 0.1 * margin.sum() * periods},
    )
