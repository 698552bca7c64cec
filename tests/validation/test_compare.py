from pytest import approx

import goodstock

from support import ADVERTISED, command, command_json, grid, one_product


def test_the_papers_two_strategies(tmp_path):
    found = command_json("compare", "paper-dynamic", "paper-fixed", "--out", tmp_path / "both.csv")
    assert found["cases"][1]["difference"] == approx(996_327.2868 - 1_013_940.6703)
    assert len((tmp_path / "both.csv").read_text().splitlines()) == 3
    assert "Is joint planning worth it" in command("compare", "paper-dynamic", "paper-fixed").stdout


def test_each_shortcut_is_what_a_user_would_get_by_hand():
    case = goodstock.load("paper-fixed")
    advertising = grid(goodstock.solve(case.replace(capacity=1e7)), "advertising")
    first = goodstock.solve(case.replace(min_advertising=advertising, max_advertising=advertising))
    on_means = goodstock.evaluate(case, goodstock.solve(case.replace(cumulative_sd=0)))
    table = goodstock.compare({"fixed": case}).joint_planning
    assert table["profit"].tolist() == approx([first.profit, on_means.profit], rel=1e-6)
    assert (table["gain"] > 1000).all()


def test_shortcuts_that_break_limits_and_cases_with_no_plan_are_told():
    tight = one_product((130, 130), service_level=0.9, **ADVERTISED)
    found = goodstock.compare(tight, tight.replace(capacity=10))
    assert found.table["status"].tolist() == ["optimal", "infeasible"]
    notes = found.joint_planning["note"].tolist()
    assert "No production plan" in notes[0]
    assert "breaks service_level" in notes[1]
