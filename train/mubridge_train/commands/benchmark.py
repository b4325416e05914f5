"""Score selector and decoder pairs over a cohort, beside four peer pipelines."""

from __future__ import annotations

import argparse
import itertools
from pathlib import Path
from typing import TYPE_CHECKING

from mubridge_edge.commands.terminal import names, positive, whole
from mubridge_edge.errors import InputError
from mubridge_train.benchmark.protocols import DEFAULT_PROTOCOL, PROTOCOLS
from mubridge_train.commands import shared
from mubridge_train.pipeline.settings import TrainSettings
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
    shared.add_method_flags(parser)
    add(
        "--protocol",
        choices=PROTOCOLS,
        default=DEFAULT_PROTOCOL,
        metavar="NAME",
        help=f"how each person's data is split: {', '.join(PROTOCOLS)} (default {DEFAULT_PROTOCOL})",
    )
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
    from mubridge_train.benchmark.results import OUTPUTS, setting_notes, summary_table
    from mubridge_train.benchmark.store import check_replaceable

    out = Path(args.out)
    check_replaceable(out, OUTPUTS, "benchmark")
    people = _people(args)
    settings = shared.method_settings(args)
    ours = [benchmark.Pipeline.parse(pair, settings.select_options) for pair in _pairs(args, settings, len(people))]
    if _transfers(settings) and not any(pair.help == "pool" and _has_transfer(pair.model) for pair in ours):
        raise InputError("--transfer needs a network with a pool, as in --model shallow or --pairs ics:shallow+pool.")
    pipelines: list[benchmark.Pipeline | str] = [*ours]
    if not args.no_peers:
        pipelines += benchmark.PEERS
    rows = benchmark.run_benchmark(
        people,
        pipelines,
        out,
        settings,
        self_paced=not args.trials_only,
        jobs=args.jobs or -1,
        scheduler=args.scheduler,
        progress=True,
        protocol=args.protocol,
    )
    benchmark.write_results(rows, out, Path(args.cohort).name)

    failures = [f"{row['subject']}, {row['pipeline']}: {row['error']}" for row in rows if "error" in row]
    notes = {row["subject"]: f"{row['subject']}: {row['note']}" for row in rows if "note" in row}
    shared.warn([*notes.values(), *failures])
    title = "SIMULATED DATA" if any(row.get("simulated") for row in rows) else args.cohort
    table = summary_table(benchmark.summarise(rows))
    shared.show([title, *shared.aligned(table), *setting_notes(rows), f"Wrote {', '.join(OUTPUTS)} in {out}"])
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


def _pairs(args: argparse.Namespace, settings: TrainSettings, n_people: int) -> list[str]:
    pairs = list(args.pairs or [])
    is_implied = not pairs and (settings.model or settings.select)
    if args.select or args.model or args.keep or is_implied:
        sizes = [f"@{keep}" for keep in args.keep] if args.keep else [""]
        for decoder in args.model or [settings.model or DEFAULT_DECODER]:
            selectors = args.select or [settings.select or make_decoder(decoder).default_selector]
            pool = "+pool" if _transfers(settings) and _has_transfer(decoder) else ""
            pairs += [f"{selector}:{decoder}{size}{pool}" for selector, size in itertools.product(selectors, sizes)]
    if pairs:
        return pairs
    default = f"{make_decoder(DEFAULT_DECODER).default_selector}:{DEFAULT_DECODER}"
    pairs = [default]
    if n_people > 1:
        pairs.append(f"{default}+pool")
        if PROTOCOLS[args.protocol].plays_runs and not settings.fusion:
            pairs.append(f"{DEFAULT_SELECTOR}:{DEFAULT_DECODER}+uncued")
    return pairs


def _transfers(settings: TrainSettings) -> bool:
    return settings.model_options.get("transfer", "none") != "none"


def _has_transfer(decoder: str) -> bool:
    return "transfer" in make_decoder(decoder).get_params(deep=False)
