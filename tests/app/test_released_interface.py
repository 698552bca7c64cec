"""A program written against the first release keeps working. `tests/interface.py`, run under it, made the list."""

import json

import pytest

import interface

RELEASED = json.loads((interface.SAVED / "interface.json").read_text(encoding="utf-8"))


def missing(released, today):
    lost = {name: sorted(set(items) - set(today.get(name, ()))) for name, items in released.items()}
    return {name: items for name, items in lost.items() if items}


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_a_released_call_means_the_same(name):
    released, today = RELEASED["signatures"][name], interface.signatures()[name]
    positional = [parameter for parameter in released if "POSITIONAL" in parameter]
    assert today[: len(positional)] == positional
    assert set(released) <= set(today)
    assert [new for new in set(today) - set(released) if " = " not in new and " VAR_" not in new] == []


def test_released_attributes_remain():
    assert missing(RELEASED["attributes"], interface.attributes()) == {}


def test_released_flags_remain_with_their_defaults():
    assert missing(RELEASED["flags"], interface.flags()) == {}


@pytest.mark.usefixtures("no_study_figures")
def test_released_json_keys_remain(tmp_path):
    # What lies under `skipped` is data: the methods that do not cover a case, which become fewer.
    released = {name: [key for key in keys if ".skipped." not in key] for name, keys in RELEASED["json_keys"].items()}
    assert missing(released, interface.json_keys(tmp_path)) == {}
