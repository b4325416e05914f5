"""Score selector and decoder pairs over a cohort, beside four peer pipelines."""

from __future__ import annotations

import argparse
from pathlib import Path

from mubridge_edge.commands.terminal import names, positive, whole
from mubridge_edge.errors import InputError
from mubridge_train.commands import shared
from mubridge_train.pipeline.settings import DEFAULT_KEEP, TrainSettings
from mubridge_train.registry import DEFAULT_DECODER, DEFAULT_SELECTOR


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("cohort", metavar="DIR", help="recordings of several people; with --moabb, the name of a data set")
    add("--moabb", action="store_true", help="take DIR as a MOABB data set, such as BNCI2014_001")
    add("--out", default="benchmark", metavar="DIR", help="results go here, and resume from here (default benchmark)")
    add(
        "--pairs", type=names, metavar="SELECT:MODEL[@KEEP][+pool|+uncued],...", help="default: the default, three ways"
    )
    add("--select", type=names, metavar="NAME,...", help="with --model and --keep, every combination")
    add("--model", type=names, metavar="NAME,...")
    add("--keep", type=names, metavar="N,...")
    add("--window", type=positive, metavar="S", help="for every decoder; needed when trials are under 2.5 s")
    add("--subjects", type=names, metavar="NAME,...", help="only these people, also for the pool")
    add("--no-peers", action="store_true")
    add("--trials-only", action="store_true", help="skip the self-paced scores, which double the fits")
    add("--false-per-minute", type=positive, default=2.0, metavar="N")
    add("--jobs", type=whole(1), metavar="N", help="local processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler whose workers see the same files")
    add("--seed", type=whole(0), default=0)
    shared.add_events(parser)
    shared.add_reading(parser)


def run(args: argparse.Namespace) -> int:
    from mubridge_train import benchmark
    from mubridge_train.benchmark.results import OUTPUTS, summary_table
    from mubridge_train.recordings.people import naming_warnings

    out = Path(args.out)
    if not (out / "scores").is_dir() and any((out / name).exists() for name in OUTPUTS):
        raise InputError(
            f"{out} holds files that are not a benchmark's, and they would be replaced. Choose another --out."
        )
    read = shared.read_options(args)
    people = benchmark.people_in_moabb(args.cohort) if args.moabb else benchmark.people_in_folder(args.cohort, read)
    shared.warn([] if args.moabb else naming_warnings(args.cohort))
    if unknown := set(args.subjects or ()) - {person.name for person in people}:
        found = ", ".join(person.name for person in people[:20])
        raise InputError(f"--subjects names {', '.join(sorted(unknown))}, but the cohort has {found}.")
    people = [person for person in people if person.name in (args.subjects or [person.name])]
    pipelines: list[benchmark.Pipeline | str] = [
        *map(benchmark.Pipeline.parse, _pairs(args, len(people))),
        *([] if args.no_peers else benchmark.PEERS),
    ]
    rows = benchmark.run_benchmark(
        people,
        pipelines,
        out,
        TrainSettings(
            events=args.events,
            cue_s=args.cue_length,
            false_per_minute=args.false_per_minute,
            seed=args.seed,
            model_options={"window_s": args.window} if args.window else {},
        ),
        self_paced=not args.trials_only,
        jobs=args.jobs or -1,
        scheduler=args.scheduler,
        progress=True,
    )
    benchmark.write_results(rows, out, Path(args.cohort).name)
    failed = [f"{row['subject']}, {row['pipeline']}: {row['error']}" for row in rows if "error" in row]
    shared.warn(failed)
    table = summary_table(benchmark.summarise(rows))
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    shared.show(["SIMULATED DATA"] if any(row.get("simulated") for row in rows) else [args.cohort])
    shared.show("  ".join(map(str.ljust, line, widths)).rstrip() for line in table)
    shared.show([f"Wrote {', '.join(OUTPUTS)} in {out}"])
    return int(len(failed) == len(rows))


def _pairs(args: argparse.Namespace, n_people: int) -> list[str]:
    default = f"{DEFAULT_SELECTOR}:{DEFAULT_DECODER}"
    if not (args.select or args.model or args.keep):
        return args.pairs or [default, *[f"{default}+pool", f"{default}+uncued"] * (n_people > 1)]
    choices = args.select or [DEFAULT_SELECTOR], args.model or [DEFAULT_DECODER], args.keep or [DEFAULT_KEEP]
    return [*(args.pairs or []), *(f"{s}:{m}@{k}" for s in choices[0] for m in choices[1] for k in choices[2])]
