"""The work of `benchmark` and `study`."""

from pathlib import Path

import typer

from goodstock import api, harness
from goodstock.cli.terminal import DONE, FAILED, Ticker, show, show_json, show_table, warn
from goodstock.cli.verdicts import show_policy_benchmark, show_study
from goodstock.models.errors import InputError
from goodstock.models.records import records
from goodstock.report.words import number, scientific
from goodstock.validation.benchmarks import cliffs, fitting, held_out, policy, robustness, setups, speed


def benchmark_fit(seeded: bool, folder: Path | None, peer_cache: Path | None, as_json: bool, ticker: Ticker) -> None:
    if peer_cache and not folder:
        raise InputError("--peer-cache is for the public histories. Give their folder with --histories.")
    tables = {"held_out": held_out.benchmark_held_out(folder, peer_cache, ticker)} if folder else {}
    if seeded:
        tables["rows"] = fitting.benchmark_fit(ticker)
    ticker.clear()
    if folder and tables["held_out"]["auto_ets"].isna().any():
        warn(["AutoETS is left out of the peers, since statsforecast is not installed."])
    if as_json:
        show_json({name: records(table) for name, table in tables.items()})
    else:
        show(*(table.round(3).to_string(index=False, na_rep="-") + "\n" for table in tables.values()))


def benchmark_policy(as_json: bool, ticker: Ticker) -> None:
    table = policy.benchmark_policy(ticker)
    ticker.clear()
    show_json({"rows": records(table)}) if as_json else show_policy_benchmark(table)
    raise typer.Exit(FAILED if table["above_best"].any() else DONE)


def benchmark_setups(asked: bool, data: Path | None, as_json: bool, ticker: Ticker) -> None:
    if not asked:
        raise InputError("--data applies to --setups only. Add that, or leave it out.")
    outside = {name: api.load(data / name) for name in setups.OUTSIDE} if data else {}
    tables = setups.benchmark_setups(outside, ticker)
    ticker.clear()
    cases, tiny, growth = tables.values()
    if as_json:
        show_json({name: records(table) for name, table in tables.items()})
    else:
        money, times = ("profit", "optimum", "bound", "lagrangian"), ("seconds", "seconds_to_mip_gap")
        rows = [
            [row["case"], row["method"], row["status"], *(number(row[name]) for name in money), scientific(row["gap"]),
             *(number(row[name]) for name in times)]
            for row in records(cases)
        ]  # fmt: skip
        header = ["case", "method", "status", "profit", "optimum", "bound", "Lagrangian", "gap", "seconds"]
        show_table([*header, "to mip's gap"], rows, 3)
        show("", *(f"Wrong: {row.case} by {row.method}" for row in cases[cases["wrong"]].itertuples()))
        for method, own in tiny.groupby("method"):
            equal, wrong = own["equal"].sum(), own["wrong"].sum()
            show(f"Tiny cases by {method}: {equal} of {len(own)} equal to enumeration, and {wrong} wrong.")
        for row in records(growth):
            size = f"{row['products']:,} x {row['periods']}"
            show(f"{size}: a gap of {scientific(row['gap'])} in {row['cpu_seconds']:.1f} CPU-seconds.")
    raise typer.Exit(FAILED if cases["wrong"].any() or tiny["wrong"].any() else DONE)


def benchmark_proofs(as_json: bool, ticker: Ticker) -> None:
    from goodstock.validation.benchmarks import proofs  # Loads Pyomo, CasADi and HiGHS.

    table = proofs.benchmark_proofs(ticker)
    ticker("Timing a proof", False)
    timing = proofs.time_proof()
    ticker.clear()
    if as_json:
        show_json({"rows": records(table), "timing": timing})
    else:
        counts = table.assign(trials=1).groupby("kind", sort=False)[["trials", "optimal", "equal", "named", "wrong"]]
        show(counts.sum().reset_index().to_string(index=False), "")
        show(*(f"Wrong: {row.kind} {row.seed}" for row in table[table["wrong"]].itertuples()))
        show(
            f"At {timing['size']} the proof adds {timing['proof'] / timing['ipopt']:.1%} to Ipopt's "
            f"{timing['ipopt']:.1f} s, and leaves a gap of {scientific(timing['gap'])}."
        )
    raise typer.Exit(FAILED if table["wrong"].any() else DONE)


def benchmark_cliffs(sizes: str, seed: int, as_json: bool, ticker: Ticker) -> None:
    table = cliffs.benchmark_cliffs(cliffs.SIZES if sizes == speed.SIZES else sizes, seed=seed, progress=ticker)
    ticker.clear()
    rows = [
        [f"{row.products:,} x {row.periods}", row.added, row.status, number(row.seconds), f"{row.iterations:,}",
         scientific(row.gap), number(row.times_plain, 1)]
        for row in table.itertuples()
    ]  # fmt: skip
    header = ["size", "added", "status", "seconds", "steps", "gap", "times the plain case"]
    show_json({"rows": records(table)}) if as_json else show_table(header, rows, left=3)
    raise typer.Exit(FAILED if (table["status"] == "failed").any() else DONE)


def benchmark(
    sizes: str, methods: str | None, seed: int, hard_cases: int | None, replan: bool, as_json: bool, ticker: Ticker
) -> None:
    if hard_cases is not None:
        table = robustness.robustness(hard_cases, ticker)
    else:
        table = speed.benchmark(sizes, methods, seed=seed, progress=ticker, replan=replan)
    ticker.clear()
    failures = table[table["problem"] != ""] if hard_cases else table[table["status"] == "failed"]
    if as_json:
        show_json({"rows": records(table)})
    elif hard_cases:
        convex, others = (table["problem"][table["convex"] == kind] == "" for kind in (True, False))
        show(
            f"{convex.sum():,} of {len(convex):,} convex cases ended optimal and agree with Ipopt.",
            f"{others.sum():,} of {len(others):,} others said that they are not convex, and agree.",
            f"Greatest difference in profit: {scientific(table['difference'].max())}.",
            f"Steps: median {table['iterations'].median():.0f}, most {table['iterations'].max()}.",
            *(f"Seed {row.seed}: {row.problem}" for row in failures.itertuples()),
        )
    else:
        rows = [
            [f"{row.products:,} x {row.periods}{', re-plan' if row.replan else ''}", row.method, row.status,
             number(row.seconds), number(row.other_seconds or None), f"{row.iterations:,}", scientific(row.gap),
             number(row.peak_mb, 0), number(row.times_faster, 1)]
            for row in table.itertuples()
        ]  # fmt: skip
        header = ["size", "method", "status", "seconds", "outside Ipopt", "steps", "gap", "peak MB", "times faster"]
        show_table(header, rows, 3)
    raise typer.Exit(FAILED if len(failures) else DONE)


def study(
    out: Path, sizes: str | None, instances: int, jobs: int | None, scheduler: str | None, family: str,
    methods: str | None, seed: int, extend: Path | None, time_limit: float | None, as_json: bool, ticker: Ticker,
) -> None:  # fmt: skip
    found = harness.study(
        out, sizes, instances, seed=seed, family=family, methods=methods, jobs=jobs, scheduler=scheduler,
        extend=extend, time_limit=time_limit, progress=ticker,
    )  # fmt: skip
    ticker.clear()
    content = found.to_dict()
    show_json(content) if as_json else show_study(found)
    raise typer.Exit(FAILED if content["wrong_side"] or content["failed"] else DONE)
