import numpy as np
import pandas as pd
from pytest import approx

from support import command, command_json


def test_peers_and_fit_are_scored_on_what_they_have_not_seen(tmp_path):
    """On a straight line the last period is short by 1, 2, 3 and 4 steps, and a mean of eight by 3.5 more."""
    assert "holds none of" in command("benchmark", "--histories", tmp_path, code=2).stderr
    pd.DataFrame({"year": range(2000, 2020), "sales": 100 + 10 * np.arange(20)}).to_csv(
        tmp_path / "pinkham_annual.csv", index=False
    )
    period, total = command_json("benchmark", "--histories", tmp_path)["held_out"]
    assert (period["origins"], period["naive"]) == (5, approx(10 * 7.5**0.5))
    assert (total["naive"], total["recent_mean"], total["fit"]) == approx((100, 240, 0), abs=0.01)
