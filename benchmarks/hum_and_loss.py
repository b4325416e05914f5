"""Real EEG through the whole loop with mains hum, a wrong clock and lost packets, beside the same EEG without them."""

from __future__ import annotations

import timing  # noqa: F401  # isort: skip  (limits threads before NumPy loads)

import argparse
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed

from mubridge_edge.control.model import Model
from mubridge_edge.emulator import Fault, Hum
from mubridge_train import TrainSettings, read_recordings, train
from mubridge_train.recordings.readers.options import ReadOptions
from recordings import data_folder
from replaying import replay

HUM_UV = 1000.0
LOSS = 0.01
SECONDS = 120
SAME_COMMAND_S = 0.5


@dataclass(frozen=True)
class Outcome:
    """What the loop made of a run, hop by hop."""

    best: np.ndarray
    """The likeliest class."""
    sound: np.ndarray
    commands: list[tuple[float, str]]

    @property
    def held(self) -> float:
        return 1 - float(self.sound.mean())

    def same_decisions(self, other: Outcome) -> float:
        """Of the hops on which both would have acted."""
        both = self.sound & other.sound
        return float(np.mean(self.best[both] == other.best[both]))


def same_commands(first: Sequence[tuple[float, str]], second: Sequence[tuple[float, str]]) -> float:
    """The share of all commands, in either list, that the other has too within `SAME_COMMAND_S`."""
    shared = sum(any(name == n and abs(at - t) <= SAME_COMMAND_S for t, n in second) for at, name in first)
    return shared / (len(first) + len(second) - shared) if first or second else 1.0


def play(
    model: Model, counts: np.ndarray, hum: Hum | None = None, loss: Fault | None = None, clock_error: float = 0.0
) -> Outcome:
    """All of ``counts`` but the last second, through the emulator, the driver and the loop."""
    n_hops = (counts.shape[1] - model.board.rate_hz) // model.metadata.hop
    seconds = counts.shape[1] / model.board.rate_hz / (1 + clock_error)
    run = replay(model, counts, seconds, [loss] if loss else [], hum=hum, clock_error=clock_error)
    decisions = run.events("decision")[:n_hops]
    return Outcome(
        np.array([np.argmax(line["probabilities"]) for line in decisions]),
        np.array([line["sound"] for line in decisions]),
        [(line["t"], line["name"]) for line in run.events("command") if line["t"] <= decisions[-1]["t"]],
    )


def one_percent(kind: str) -> Fault:
    return Fault(kind, 0, 1e6, LOSS)


def person(pattern: str, settings: TrainSettings, options: ReadOptions, harmonics: bool) -> list[list[float]]:
    """For each condition: points of time held beyond the clean run's, and the same decisions and commands."""
    recordings = read_recordings(data_folder() / pattern, options)
    model = Model(train(recordings[:-1], settings).content)
    counts = recordings[-1].counts(model.metadata.channels, model.board.rate_hz)[:, : SECONDS * model.board.rate_hz]
    clean = play(model, counts)
    rows = []
    for hz, clock_error, kind in itertools.product((50, 60), (-0.02, 0.02), ("lose", "fade")):
        hum = Hum(HUM_UV, hz) if harmonics else Hum(HUM_UV, hz, harmonics=())
        found = play(model, counts, hum, one_percent(kind), clock_error)
        rows.append(
            [found.held - clean.held, found.same_decisions(clean), same_commands(found.commands, clean.commands)]
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", help="a decoder; by default the default")
    parser.add_argument("--keep", type=int, default=8, help="channels; over 8 is a Daisy")
    parser.add_argument("--pure", action="store_true", help="hum without harmonics")
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    physionet = TrainSettings(args.model, keep=args.keep)
    grasp = TrainSettings(args.model, keep=args.keep, events={"OVTK_GDF_Right": "grasp"})
    jobs = {f"physionet64/{name}R*.edf": (physionet, ReadOptions()) for name in ("S002", "S007")}
    jobs |= {f"physionet16/{name}R*.edf": (physionet, ReadOptions()) for name in ("S029", "S034")}
    jobs |= {f"openbci-grasp/sub-{n:02}_*.edf": (grasp, ReadOptions(unit="uV")) for n in (2, 4, 6, 8, 10)}
    found = 100 * np.array(
        Parallel(args.jobs)(delayed(person)(name, *how, not args.pure) for name, how in jobs.items())
    )
    for name, rows in zip([*jobs, "everyone"], [*found, found.reshape(-1, 3)], strict=True):
        held, decisions, commands = rows.T
        print(
            f"{name:<28} held {held.mean():+.1f} points (worst {held.max():+.1f}), "
            f"same decisions {decisions.mean():.1f}% (worst {decisions.min():.1f}), "
            f"same commands {commands.mean():.0f}%"
        )


if __name__ == "__main__":
    main()
