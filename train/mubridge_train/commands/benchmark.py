"""Score selector and decoder pairs over a cohort, beside four peer pipelines."""

from __future__ import annotations

import argparse
import itertools
from pathlib import Path
from typing import TYPE_CHECKING

from mubridge_edge.commands.terminal import names, positive, whole
from mubridge_edge.errors import InputError
from mubridge_train.commands import shared
from mubridge_train.pipeline.settings import DEFAULT_KEEP, TrainSettings
from mubridge_train.registry import DEFAULT_DECODER, DEFAULT_SELECTOR, make_decoder

if TYPE_CHECKING:
    from mubridge_train.benchmark.people import Subject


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
    add("--switch", action="store_true", help="merge the imagery classes into one command")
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

    out = Path(args.out)
    is_benchmark = (out / "scores").is_dir()
    if not is_benchmark and any((out / name).exists() for name in OUTPUTS):
        raise InputError(
            f"{out} holds files that are not a benchmark's, and they would be replaced. Choose another --out."
        )
    people = _people(args)
    pipelines: list[benchmark.Pipeline | str] = [benchmark.Pipeline.parse(pair) for pair in _pairs(args, len(people))]
    if not args.no_peers:
        pipelines += benchmark.PEERS
    rows = benchmark.run_benchmark(
        people,
        pipelines,
        out,
        _settings(args),
        self_paced=not args.trials_only,
        jobs=args.jobs or -1,
        scheduler=args.scheduler,
        progress=True,
    )
    benchmark.write_results(rows, out, Path(args.cohort).name)

    failures = [f"{row['subject']}, {row['pipeline']}: {row['error']}" for row in rows if "error" in row]
    notes = {row["subject"]: f"{row['subject']}: {row['note']}" for row in rows if "note" in row}
    shared.warn([*notes.values(), *failures])
    title = "SIMULATED DATA" if any(row.get("simulated") for row in rows) else args.cohort
    table = summary_table(benchmark.summarise(rows))
    shared.show([title, *_aligned(table), f"Wrote {', '.join(OUTPUTS)} in {out}"])
    return 1 if len(failures) == len(rows) else 0


def _people(args: argparse.Namespace) -> list[Subject]:
    from mubridge_train.benchmark.people import people_in_folder, people_in_moabb
    from mubridge_train.recordings.people import naming_warnings

    if args.moabb:
        people = people_in_moabb(args.cohort)
    else:
        people = people_in_folder(args.cohort, shared.read_options(args))
        shared.warn(naming_warnings(args.cohort))
    if not args.subjects:
        return people
    unknown = set(args.subjects) - {person.name for person in people}
    if unknown:
        found = ", ".join(person.name for person in people[:20])
        raise InputError(f"--subjects names {', '.join(sorted(unknown))}, but the cohort has {found}.")
    return [person for person in people if person.name in args.subjects]


def _pairs(args: argparse.Namespace, n_people: int) -> list[str]:
    pairs = list(args.pairs or [])
    if args.select or args.model or args.keep:
        for decoder in args.model or [DEFAULT_DECODER]:
            selectors = args.select or [make_decoder(decoder).default_selector]
            combinations = itertools.product(selectors, args.keep or [DEFAULT_KEEP])
            pairs += [f"{selector}:{decoder}@{keep}" for selector, keep in combinations]
    if pairs:
        return pairs
    default = f"{make_decoder(DEFAULT_DECODER).default_selector}:{DEFAULT_DECODER}"
    if n_people > 1:
        return [default, f"{default}+pool", f"{DEFAULT_SELECTOR}:{DEFAULT_DECODER}+uncued"]
    return [default]


def _settings(args: argparse.Namespace) -> TrainSettings:
    return TrainSettings(
        events=args.events,
        cue_s=args.cue_length,
        false_per_minute=args.false_per_minute,
        seed=args.seed,
        switch=args.switch,
        model_options={"window_s": args.window} if args.window else {},
    )


def _aligned(table: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in table]
