"""Lists the public interface of the installed goodstock. Run it under a release to record what that one offers."""

import inspect
import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from typer.main import get_command
from typer.testing import CliRunner

import goodstock
from goodstock.cli import app

SAVED = Path(__file__).parent / "format1"


def signatures():
    """The parameters of each public function and method, in order: name, kind, and default if there is one."""
    found = {}
    for name in goodstock.__all__:
        thing = getattr(goodstock, name)
        if not inspect.isclass(thing):
            found[name] = _parameters(thing)
            continue
        for member, value in inspect.getmembers(thing):
            ours = str(getattr(value, "__module__", "")).startswith("goodstock") and callable(value)
            if ours and (not member.startswith("_") or (member == "__init__" and name == "InputError")):
                found[f"{name}.{member}"] = _parameters(value)
    return found


def _parameters(function):
    return [
        f"{p.name} {p.kind.name}" + ("" if p.default is p.empty else f" = {p.default!r}")
        for p in inspect.signature(function).parameters.values()
    ]


def attributes():
    """The public fields, properties and methods of each class."""
    classes = {name: thing for name in goodstock.__all__ if inspect.isclass(thing := getattr(goodstock, name))}
    return {
        name: sorted(
            member
            for member in {*dir(thing), *getattr(thing, "__dataclass_fields__", ())}
            if not member.startswith("_") and not hasattr(ValueError, member)
        )
        for name, thing in classes.items()
    }


def flags():
    """Each command's arguments by position, and its flags, with their defaults."""
    root = get_command(app)
    found = {}
    for name, command in {"goodstock": root, **root.commands}.items():
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        options = [p for p in command.params if p.param_type_name == "option"]
        found[name] = [f"argument {k} = {p.default!r}" for k, p in enumerate(arguments, 1)]
        found[name] += [f"{flag} = {p.default!r}" for p in options for flag in (*p.opts, *p.secondary_opts)]
    return found


def _keys(value, path=""):
    if isinstance(value, list):
        return {key for item in value for key in _keys(item, f"{path}[]")}
    if isinstance(value, dict):
        return {key for name, item in value.items() for key in {f"{path}.{name}", *_keys(item, f"{path}.{name}")}}
    return set()


def json_keys(folder):
    """The path of every key that each command prints with --json, on small inputs written to `folder`."""
    case, plan, history, idle = SAVED / "case.json", SAVED / "plan.json", folder / "history.csv", folder / "idle.csv"
    small, short = folder / "small.json", folder / "short.json"
    rng = np.random.default_rng(0)
    spend = rng.uniform(0, 100, 40)
    sales = 100 + 5 * np.sqrt(spend) + rng.normal(0, 2, 40)
    pd.DataFrame({"period": range(1, 41), "sales": sales, "ad_spend": spend}).to_csv(history, index=False)
    goodstock.save(generated := goodstock.generate(2, 2), small)
    goodstock.save(generated.replace(capacity=1, min_production=50), short)
    # A case that some methods skip, since their names are keys.
    goodstock.save(generated.replace(response="saturating", market_size=500), curved := folder / "curved.json")
    rows = [(product, period, 1e6, 0) for product in generated.products for period in generated.periods]
    pd.DataFrame(rows, columns=["product", "period", "production", "advertising"]).to_csv(idle, index=False)
    runs = {
        "solve": ["solve", case],
        "solve, infeasible": ["solve", short],
        "solve, bad input": ["solve", folder / "missing.json"],
        "validate": ["validate", case, curved],
        "evaluate": ["evaluate", case, plan],
        "evaluate, broken limits": ["evaluate", small, idle],
        "simulate": ["simulate", case, plan, "--runs", 100],
        "compare": ["compare", small, case],
        "fit": ["fit", history, "--horizon", 2],
        "benchmark": ["benchmark", "--sizes", "2x2", "--methods", "subgradient"],
    }
    printed = {name: CliRunner().invoke(app, [*map(str, run), "--json"]).stdout for name, run in runs.items()}
    # The command would run every method, and wait for one to compile.
    printed["study"] = json.dumps(goodstock.study(folder / "study", "2x2", 1, methods=["ipopt"], jobs=1).to_dict())
    return {name: sorted(_keys(json.loads(text))) for name, text in printed.items()}


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        listed = {"signatures": signatures(), "attributes": attributes(), "flags": flags()}
        json.dump(listed | {"json_keys": json_keys(Path(scratch))}, sys.stdout, indent=1)
    print()
