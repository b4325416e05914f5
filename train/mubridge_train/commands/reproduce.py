"""Compute a paper's main table from its data set, beside the published figures."""

from __future__ import annotations

import argparse
from pathlib import Path

from mubridge_edge.commands.terminal import names, whole
from mubridge_train.benchmark.protocols import PROTOCOLS, Unit
from mubridge_train.commands import shared
from mubridge_train.reproduce.papers import PAPERS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    data_sets = "; ".join(
        f"{name}: {' and '.join(own.data_set.name.removeprefix('BCI Competition ') for own in paper.experiments)}"
        for name, paper in PAPERS.items()
    )
    protocols = [name for name, protocol in PROTOCOLS.items() if protocol.unit is not Unit.RUN]
    add("paper", type=str.upper, choices=PAPERS, help=f"each needs data of the BCI competitions. {data_sets}")
    add("folder", metavar="DIR", help="the data set under its published names, with its files of true labels")
    add("--moabb", action="store_true", help="first download it into DIR; MOABB has IV 2a, and III IVa without labels")
    add("--out", default="reproduced", metavar="DIR", help="results go here, and resume from here (default reproduced)")
    add(
        "--subjects", type=names, metavar="NAME,...", help="score only these people; the others are still borrowed from"
    )
    add("--methods", type=names, metavar="NAME,...", help="only these; * stands for any text; a wrong name lists them")
    shared.add_options(parser)
    add("--trials", type=whole(1), metavar="N", help="use only the first N trials of each recording")
    add("--protocol", choices=protocols, metavar="NAME", help=f"in place of the paper's: {', '.join(protocols)}")
    add("--jobs", type=whole(1), metavar="N", help="local processes (default: one for each core)")
    add("--seed", type=whole(0), default=0)


def run(args: argparse.Namespace) -> int:
    from mubridge_train.benchmark.store import check_replaceable
    from mubridge_train.reproduce.results import output_names, remarks, tables, write_reproduction
    from mubridge_train.reproduce.runner import Request, run_reproduction

    out = Path(args.out)
    outputs = output_names(args.paper)
    check_replaceable(out, outputs, "reproduction")
    request = Request(
        subjects=args.subjects,
        methods=args.methods,
        model_options=dict(args.option),
        select_options=dict(args.select_option),
        n_trials=args.trials,
        protocol=args.protocol,
        seed=args.seed,
        moabb=args.moabb,
    )
    reproduction = run_reproduction(
        args.paper,
        args.folder,
        out,
        request,
        jobs=args.jobs or -1,
        progress=True,
        on_note=lambda text: shared.warn([text]),
    )
    write_reproduction(reproduction, out)

    lines = [reproduction.paper.reference]
    for table in tables(reproduction):
        lines += ["", table.title, *shared.aligned(table.lines)]
    shared.show([*lines, "", *remarks(reproduction), f"Wrote {' and '.join(outputs)} in {out}"])
    scores = [score for outcome in reproduction.outcomes for score in outcome.scores.values()]
    return 1 if all("error" in score for score in scores) else 0
