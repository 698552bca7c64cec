"""The command that runs the released benchmarks, with a function to run and show each."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, NamedTuple

import typer

from goodstock.cli.options import AsJson, Seed
from goodstock.cli.terminal import DONE, FAILED, Ticker, show, show_json, show_table, warn, working
from goodstock.models.errors import InputError, some

_SIZES = "50x15,1000x52,10000x52"


class Options(NamedTuple):
    """The command's options, with their defaults."""

    sizes: str = _SIZES
    methods: str | None = None
    seed: int = 1
    hard_cases: int | None = None
    replan: bool = False
    cliffs: bool = False
    profile: bool = False
    overheads: bool = False
    fit: bool = False
    histories: Path | None = None
    peer_cache: Path | None = None
    policy: bool = False
    proofs: bool = False
    setups: bool = False
    data: Path | None = None


def benchmark(
    sizes: Annotated[str, typer.Option(help="Products x periods, separated by commas.")] = _SIZES,
    methods: Annotated[
        str | None,
        typer.Option(help="Separated by commas. By default all but algorithm1; only interior on very large cases."),
    ] = None,
    seed: Seed = 1,
    hard_cases: Annotated[
        int | None, typer.Option(metavar="N", help="Instead, check the interior method against Ipopt on N hard cases.")
    ] = None,
    replan: Annotated[bool, typer.Option("--replan", help="Time one re-plan at each size, not a fixed plan.")] = False,
    cliffs: Annotated[
        bool, typer.Option("--cliffs", help="Instead, time each feature against the plain case, at 1000x52 by default.")
    ] = False,
    profile: Annotated[
        bool, typer.Option("--profile", help="Instead, show where the interior method's time goes at each size.")
    ] = False,
    overheads: Annotated[
        bool, typer.Option("--overheads", help="Instead, time the command's start and a large workbook.")
    ] = False,
    fit: Annotated[bool, typer.Option("--fit", help="Instead, time `fit` and test its intervals.")] = False,
    histories: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Instead, or with --fit, forecast the public histories here.")
    ] = None,
    peer_cache: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="With --histories: keep AutoETS's forecasts here.")
    ] = None,
    policy: Annotated[
        bool, typer.Option("--policy", help="Instead, measure re-planning against its bound and published optima.")
    ] = False,
    proofs: Annotated[
        bool, typer.Option("--proofs", help="Instead, test the bounds on random extensions, and time a proof.")
    ] = False,
    setups: Annotated[
        bool, typer.Option("--setups", help="Instead, set lots beside mip and known answers. It takes 15 minutes.")
    ] = False,
    data: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="For --setups: holds the cases pharma-line, G30b, G53, G62, G72."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Time each method beside Ipopt, on random seasonal cases."""
    options = Options(
        sizes, methods, seed, hard_cases, replan, cliffs, profile, overheads, fit, histories, peer_cache, policy,
        proofs, setups, data,
    )  # fmt: skip
    os.environ["GOODSTOCK_COMPILE"] = "1"  # Even the smallest case is timed with compiled kernels, in workers too.
    with working(as_json) as ticker:
        _run(options, as_json, ticker)


def _fit(options: Options, as_json: bool, ticker: Ticker) -> None:
    from goodstock.models.records import records
    from goodstock.validation.benchmarks import fitting, held_out

    folder, peer_cache = options.histories, options.peer_cache
    if peer_cache and not folder:
        raise InputError("--peer-cache is for the public histories. Give their folder with --histories.")
    tables = {"held_out": held_out.benchmark_held_out(folder, peer_cache, ticker)} if folder else {}
    if options.fit:
        tables["rows"] = fitting.benchmark_fit(ticker)
    ticker.clear()
    if folder and tables["held_out"]["auto_ets"].isna().any():
        warn(["AutoETS is left out of the peers, since statsforecast is not installed."])
    if as_json:
        show_json({name: records(table) for name, table in tables.items()})
    else:
        show(*(table.round(3).to_string(index=False, na_rep="-") + "\n" for table in tables.values()))


def _policy(options: Options, as_json: bool, ticker: Ticker) -> None:
    from goodstock.cli.verdicts import show_policy_benchmark
    from goodstock.models.records import records
    from goodstock.validation.benchmarks import policy

    table = policy.benchmark_policy(ticker)
    ticker.clear()
    show_json({"rows": records(table)}) if as_json else show_policy_benchmark(table)
    raise typer.Exit(FAILED if table["above_best"].any() else DONE)


def _setups(options: Options, as_json: bool, ticker: Ticker) -> None:
    from goodstock import api
    from goodstock.models.records import records
    from goodstock.report.words import number, scientific
    from goodstock.validation.benchmarks import setups

    if not options.setups:
        raise InputError("--data applies to --setups only. Add that, or leave it out.")
    outside = {name: api.load(options.data / name) for name in setups.OUTSIDE} if options.data else {}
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


def _proofs(options: Options, as_json: bool, ticker: Ticker) -> None:
    from goodstock.models.records import records
    from goodstock.report.words import scientific
    from goodstock.validation.benchmarks import proofs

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


def _features(options: Options, as_json: bool, ticker: Ticker) -> None:
    from goodstock.models.records import records
    from goodstock.report.words import number, scientific
    from goodstock.validation.benchmarks import features

    sizes = features.SIZES if options.sizes == _SIZES else options.sizes
    table = features.benchmark_features(sizes, seed=options.seed, progress=ticker)
    ticker.clear()
    rows = [
        [f"{row.products:,} x {row.periods}", row.added, row.status, number(row.seconds), f"{row.iterations:,}",
         scientific(row.gap), number(row.times_plain, 1)]
        for row in table.itertuples()
    ]  # fmt: skip
    header = ["size", "added", "status", "seconds", "steps", "gap", "times the plain case"]
    show_json({"rows": records(table)}) if as_json else show_table(header, rows, left=3)
    raise typer.Exit(FAILED if (table["status"] == "failed").any() else DONE)


def _profile(options: Options, as_json: bool, ticker: Ticker) -> None:
    from goodstock.models.records import records
    from goodstock.report.words import number, percent
    from goodstock.validation.benchmarks import profile

    table = profile.benchmark_profile(options.sizes, seed=options.seed, progress=ticker)
    ticker.clear()
    phases = ["start", "factor", "solves", "certificate", "prices", "rest"]
    rows = [
        [f"{row['products']:,} x {row['periods']}", number(row["seconds"]), row["steps"],
         *(percent(row[name]) for name in phases), number(row["state_mb"], 1), percent(row["memory_share"])]
        for row in records(table)
    ]  # fmt: skip
    header = ["size", "seconds", "steps", *phases, "state MB", "memory's share of a step"]
    show_json({"rows": records(table)}) if as_json else show_table(header, rows)


def _overheads(options: Options, as_json: bool, ticker: Ticker) -> None:
    from goodstock import api
    from goodstock.models.records import records
    from goodstock.report.words import number
    from goodstock.validation.benchmarks import overheads

    table = overheads.benchmark_overheads(api.save, ticker)
    ticker.clear()
    rows = [
        [row.timed, row.peer, number(row.seconds), number(row.peer_seconds), number(row.times_peer)]
        for row in table.itertuples()
    ]
    header = ["timed", "against", "seconds", "its seconds", "times as long"]
    show_json({"rows": records(table)}) if as_json else show_table(header, rows, 2)


def _hard_cases(options: Options, as_json: bool, ticker: Ticker) -> None:
    from goodstock.models.records import records
    from goodstock.report.words import scientific
    from goodstock.validation.benchmarks import robustness

    table = robustness.robustness(options.hard_cases or 0, ticker)
    ticker.clear()
    failures = table[table["problem"] != ""]
    if as_json:
        show_json({"rows": records(table)})
    else:
        plain, scaled = table[~table["scaled"]], table[table["scaled"]]
        convex, others = (plain["problem"][plain["convex"] == kind] == "" for kind in (True, False))
        show(
            f"{convex.sum():,} of {len(convex):,} convex cases ended optimal and agree with Ipopt.",
            f"{others.sum():,} of {len(others):,} others said that they are not convex, and agree.",
            f"Greatest difference in profit: {scientific(table['difference'].max())}.",
            f"Steps: median {plain['iterations'].median():.0f}, most {plain['iterations'].max()}.",
            f"{(scaled['problem'] == '').sum():,} of {len(scaled):,} cases of mixed scales drew no false claim.",
            *(f"Scaled seed {row.seed}: no proof by {row.unproven}." for row in scaled.itertuples() if row.unproven),
            *(f"{'Scaled seed' if row.scaled else 'Seed'} {row.seed}: {row.problem}" for row in failures.itertuples()),
        )
    raise typer.Exit(FAILED if len(failures) else DONE)


def _speed(options: Options, as_json: bool, ticker: Ticker) -> None:
    from goodstock.models.records import records
    from goodstock.report.words import number, scientific
    from goodstock.validation.benchmarks import speed

    table = speed.benchmark(options.sizes, options.methods, seed=options.seed, progress=ticker, replan=options.replan)
    ticker.clear()
    rows = [
        [f"{row.products:,} x {row.periods}{', re-plan' if row.replan else ''}", row.method, row.status,
         number(row.seconds), number(row.other_seconds or None), f"{row.iterations:,}", scientific(row.gap),
         number(row.peak_mb, 0), number(row.times_faster, 1)]
        for row in table.itertuples()
    ]  # fmt: skip
    header = ["size", "method", "status", "seconds", "outside Ipopt", "steps", "gap", "peak MB", "times faster"]
    show_json({"rows": records(table)}) if as_json else show_table(header, rows, 3)
    raise typer.Exit(FAILED if (table["status"] == "failed").any() else DONE)


class _Kind(NamedTuple):
    run: Callable[[Options, bool, Ticker], None]
    #: The options that choose it, and the others that it takes.
    chosen_by: tuple[str, ...]
    takes: tuple[str, ...] = ()


_KINDS = (
    _Kind(_fit, ("fit", "histories", "peer_cache")),
    _Kind(_hard_cases, ("hard_cases",)),
    _Kind(_setups, ("setups", "data")),
    _Kind(_features, ("cliffs",), ("sizes", "seed")),
    _Kind(_profile, ("profile",), ("sizes", "seed")),
    _Kind(_overheads, ("overheads",)),
    _Kind(_proofs, ("proofs",)),
    _Kind(_policy, ("policy",)),
)
_USUAL = _Kind(_speed, (), ("sizes", "methods", "seed", "replan"))


def _run(options: Options, as_json: bool, ticker: Ticker) -> None:
    given = {
        name: "--" + name.replace("_", "-")
        for name, usual in Options()._asdict().items()
        if getattr(options, name) != usual
    }
    kind = next((kind for kind in _KINDS if given.keys() & kind.chosen_by), _USUAL)
    if unused := [flag for name, flag in given.items() if name not in kind.chosen_by + kind.takes]:
        chosen = next(given[name] for name in kind.chosen_by if name in given)
        warn([f"The benchmark {chosen} does not use {some(unused)}. Run one benchmark at a time."])
    kind.run(options, as_json, ticker)
