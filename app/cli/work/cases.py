"""The work of `example` and `generate`."""

from pathlib import Path

from goodstock import api
from goodstock.cli.terminal import show, tell, warn
from goodstock.files.atomic import check_output
from goodstock.files.backup import backup_notices
from goodstock.files.cases import example_names, load_example
from goodstock.files.write import CASE_KINDS, save_case
from goodstock.validation.generators import families


def example(name: str | None, out: Path | None) -> None:
    if name is not None and out is not None:
        warn(api.example(name, out).warnings)
        tell(f"Wrote {out}")
        return
    for listed in example_names() if name is None else [name]:
        case, about = load_example(listed)
        show(f"{listed}: {case.shape[0]} products x {case.shape[1]} periods. {about}", "")
    show("Write one with: goodstock example NAME --out case.xlsx")


def generate(products: int, periods: int, out: Path, seed: int, family: str, tightness: float | None) -> None:
    check_output(out, CASE_KINDS)
    case = families.generate(products, periods, seed, family, tightness)
    backup = save_case(case, out, f"A random case of the {family} family, seed {seed}.")
    warn(backup_notices(out, backup))
    tell(f"Wrote {out}")
