"""Channels that were chosen on seven people, scored with `csp` on seven others, and the other way round."""

from __future__ import annotations

import timing  # noqa: F401  # isort: skip  (limits threads before NumPy loads)

import dataclasses
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from halves import Half, chosen_on, half, with_interval
from mubridge_train import Pool, TrainSettings
from mubridge_train.pipeline.trainer import Trainer
from mubridge_train.registry import make_selector
from mubridge_train.scores.metrics import trial_scores

HAND_AREAS = {"C3", "C4", "C1", "C2", "C5", "C6", "FC3", "FC4", "CP3", "CP4"}
SEARCHES = ("ics", "ga", "nlm")
DRAWS = 5  # of random channels, and of shuffled labels


class Result(NamedTuple):
    """The montages of one method, and each person's accuracy with them."""

    montages: list[list[str]]
    accuracies: list[float]


def scored(people: Half, montages: list[list[str]]) -> Result:
    accuracies = []
    for recordings in people.tested:
        trainers = [Trainer(recordings, TrainSettings(model="csp", channels=montage)) for montage in montages]
        accuracies.append(np.mean([trial_scores(own.held_out(own.runs))["trial_accuracy"] for own in trainers]))
    return Result(montages, accuracies)


def shuffled(pool: Pool, random: np.random.Generator) -> Pool:
    people = [dataclasses.replace(person, labels=random.permutation(person.labels)) for person in pool.people]
    return dataclasses.replace(pool, people=people)


def measure(number: int) -> dict[str, Result]:
    people = half(number)
    pool = people.pool
    random = np.random.default_rng(number)
    montages = {"motor montage": [chosen_on(pool, make_selector("static"))]}
    montages["random"] = [random.permutation(pool.channels)[:8].tolist() for _ in range(DRAWS)]
    for name in SEARCHES:
        montages[name] = [chosen_on(pool, make_selector(name), seed) for seed in range(2)]
    montages["ics, shuffled labels"] = [chosen_on(shuffled(pool, random), make_selector("ics")) for _ in range(DRAWS)]
    return {name: scored(people, own) for name, own in montages.items()}


def shared(first: list[str], second: list[str]) -> int:
    return len(set(first) & set(second))


def main() -> None:
    first, second = Parallel(2)(delayed(measure)(number) for number in range(2))
    for name in first:
        results = (first[name], second[name])
        over_hands = np.mean([len(HAND_AREAS & set(montage)) for own in results for montage in own.montages])
        between_seeds = np.mean([shared(own.montages[0], own.montages[-1]) for own in results])
        between_pools = shared(first[name].montages[0], second[name].montages[0])
        print(
            f"{name:<21} {with_interval(first[name].accuracies + second[name].accuracies):<13} "
            f"over the hand areas {over_hands:.1f}, shared by two seeds {between_seeds:.1f}, "
            f"by the two pools {between_pools}: {' | '.join(' '.join(own.montages[0]) for own in results)}"
        )


if __name__ == "__main__":
    main()
