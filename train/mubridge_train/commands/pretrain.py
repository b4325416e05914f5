"""Do the slow work on other people's recordings once, and store it for `train --pool`."""

from __future__ import annotations

import argparse

from mubridge_edge.commands.terminal import names, whole
from mubridge_edge.errors import InputError
from mubridge_train.commands import shared
from mubridge_train.registry import NETWORKS, PRESETS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", metavar="DIR", help="recordings of several people")
    add("--out", required=True, metavar="FILE")
    shared.add_events(parser)
    add("--exclude", type=names, default=[], metavar="NAME,...", help="people to leave out")
    add("--model", choices=NETWORKS, help="also rank the channels by ICS and train this network")
    add("--preset", choices=PRESETS, help="train the network as its paper does")
    add("--keep", type=whole(1), default=8, metavar="N", help="train the network on the best N channels (default 8)")
    add("--channels", type=names, metavar="C3,C4,...", help="train the network on these channels instead")
    add("--option", type=shared.option, action="append", default=[], metavar="NAME=VALUE", help="a network parameter")
    add("--seed", type=whole(0), default=0)
    shared.add_reading(parser)


def run(args: argparse.Namespace) -> None:
    from mubridge_edge.board.electrodes import find_channels
    from mubridge_export.files import check_replaceable
    from mubridge_train.pools.pool import Pool
    from mubridge_train.pools.pool_file import is_pool_file, save_pool
    from mubridge_train.recordings.people import naming_warnings
    from mubridge_train.registry import make_decoder, with_preset

    out = check_replaceable(args.out, "a pool file", is_pool_file)
    decoder = None
    if args.model:
        options = {"seed": args.seed, "progress": True, **dict(args.option)}
        decoder = make_decoder(args.model, **with_preset(options, args.preset))
    pool = Pool.from_folder(args.folder, args.events, shared.read_options(args), args.cue_length, progress=True)
    shared.warn([*naming_warnings(args.folder), *pool.notes])
    everyone = [person.name for person in pool.people]
    unknown = set(args.exclude) - set(everyone)
    if unknown:
        raise InputError(
            f"--exclude names {', '.join(sorted(unknown))}, but the folder has {', '.join(everyone[:20])}."
        )
    pool = pool.without(args.exclude)
    lines = [f"{len(pool.people)} people, {len(pool.channels)} channels, classes {', '.join(pool.classes)}"]
    if decoder is not None:
        from mubridge_train.nn.transfer import rank_and_pretrain

        channels = None
        if args.channels:
            channels = [pool.channels[i] for i in find_channels(args.channels, pool.channels, "the pool")]
        ranking = rank_and_pretrain(pool, decoder, args.keep, channels)
        lines.append(f"ICS ranking: {' '.join(ranking)}")
        lines.append(f"{args.model} trained on {' '.join(pool.bases[-1].channels)}")
    save_pool(pool, out)
    shared.show([*lines, f"Wrote {out} ({out.stat().st_size / 1e6:.1f} MB)"])
