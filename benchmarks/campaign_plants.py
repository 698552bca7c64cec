"""Fixed plans with set-ups and campaigns at full size, each beside the same case without campaigns."""

import json
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
import typer

import goodstock
from goodstock.models.case import Case


def certain_plant(path: Path) -> Case:
    """The plant in this file, with certain demand and no re-planning."""
    tables = json.loads(path.read_text())
    tables["settings"].pop("replan_every", None)
    return Case.from_tables(**tables | {"forecast": [row | {"demand_sd": 0} for row in tables["forecast"]]})


def in_brands(case: Case, size: int = 6, slope: float | None = None) -> Case:
    """With one campaign for so many products, in place of their own advertising. It is linear, or has this `slope`.

    A linear campaign costs what its products' advertising would, all at one intensity.
    """
    brand = np.arange(case.shape[0]) // size
    own = pd.DataFrame({"ad_cost": case.ad_cost, "goodwill_decay": case.goodwill_decay})
    campaigns, lifts = own.groupby(brand).agg({"ad_cost": "sum", "goodwill_decay": "mean"}), case.ad_response[:, 0]
    if slope is not None:
        half = campaigns.pop("ad_cost") * 4 / campaigns["goodwill_decay"]
        campaigns = campaigns.assign(response="hill", half_saturation=half, slope=slope)
        lifts = lifts * 4 / campaigns["goodwill_decay"].to_numpy()[brand]
    return case.replace(ad_response=0).replace(
        campaigns=campaigns.assign(campaign=[f"B{number}" for number in campaigns.index]),
        lifts={"campaign": [f"B{number}" for number in brand], "product": case.products, "ad_response": lifts},
    )


def main(
    data: Annotated[Path, typer.Argument(help="The folder that holds plants/.")],
    only: Annotated[str, typer.Option(help="Names of cases, with commas.")] = "",
    seconds: Annotated[float, typer.Option(help="The time limit of each solve.")] = 20.0,
) -> None:
    """Measure lots on cases with set-ups and campaigns, to a tolerance of 1%."""
    family = goodstock.generate(30, 20, family="setups")
    cases = {
        "whole-certain": lambda: goodstock.load(data / "plants/whole-certain.json"),
        "whole-campaigns": lambda: certain_plant(data / "plants/whole-campaigns.json"),
        "own": lambda: family,
        "one each": lambda: in_brands(family, 1),
        "brands": lambda: in_brands(family),
        "concave": lambda: in_brands(family, slope=1),
        "S-shaped": lambda: in_brands(family, slope=2.5),
    }
    goodstock.solve(goodstock.generate(8, 9, family="plant"), max_iterations=1)  # It loads the kernels.
    for name, make in cases.items():
        if not only or name in only.split(","):
            found = goodstock.solve(make(), time_limit=seconds, tolerance=0.01)
            typer.echo(
                f"{name}: {found.profit:,.0f}, bound {found.upper_bound:,.0f}, {found.gap:.2%}, {found.seconds:.1f} s"
            )
