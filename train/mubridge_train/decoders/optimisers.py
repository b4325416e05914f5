"""Population searches of a small box. Each yields after every iteration; ``cost`` keeps track of the best."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

Cost = Callable[[np.ndarray], float]


def genetic(
    cost: Cost, people: np.ndarray, low: np.ndarray, high: np.ndarray, random: np.random.Generator
) -> Iterator[None]:
    """Tournaments of 3; 70% blended children and 30% Gaussian mutants; the best of parents and young survive."""
    size = len(people)
    while True:
        costs = np.array([cost(person) for person in people])
        people = people[np.argsort(costs, kind="stable")[:size]]
        yield
        first, second = people[
            random.integers(size, size=(2, max(round(0.35 * size), 1), 3)).min(2)
        ]  # sorted, so least wins
        blend = random.uniform(-0.1, 1.1, first.shape)
        mutants = people[random.integers(size, size=max(round(0.3 * size), 1))]
        mutants = mutants + random.normal(0, 0.1 * (high - low), mutants.shape)
        young = np.vstack([blend * first + (1 - blend) * second, blend * second + (1 - blend) * first, mutants])
        people = np.vstack([people, young.clip(low, high)])


def particle_swarm(
    cost: Cost, people: np.ndarray, low: np.ndarray, high: np.ndarray, random: np.random.Generator
) -> Iterator[None]:
    """pymoo's swarm, with the paper's limit of about 4 Hz on a step."""
    from pymoo.algorithms.soo.nonconvex.pso import PSO
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.core.termination import NoTermination

    class Box(ElementwiseProblem):
        def _evaluate(self, point: np.ndarray, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
            out["F"] = cost(point)

    swarm = PSO(len(people), sampling=people, max_velocity_rate=0.25)
    swarm.setup(
        Box(n_var=len(low), n_obj=1, xl=low, xu=high), termination=NoTermination(), seed=int(random.integers(2**31))
    )
    while True:
        swarm.next()
        yield


def bee_colony(
    cost: Cost, people: np.ndarray, low: np.ndarray, high: np.ndarray, random: np.random.Generator
) -> Iterator[None]:
    """Employed bees try each source, onlookers the richer ones, and a scout replaces one that stays barren."""
    sources, size = people.copy(), len(people)
    costs, failures = np.array([cost(source) for source in sources]), np.zeros(size, int)
    while True:
        yield
        richness = np.exp(-costs / (costs.mean() + 1e-12))
        for i in [*range(size), *random.choice(size, size, p=richness / richness.sum())]:
            other = sources[(i + random.integers(1, size)) % size]
            trial = (sources[i] + random.uniform(-1, 1, len(low)) * (sources[i] - other)).clip(low, high)
            failures[i] += 1
            if cost(trial) < costs[i]:
                sources[i], costs[i], failures[i] = trial, cost(trial), 0
        for i in np.flatnonzero(failures > 0.6 * len(low) * size):
            sources[i], failures[i] = random.uniform(low, high), 0
            costs[i] = cost(sources[i])


OPTIMISERS = {"ga": genetic, "pso": particle_swarm, "abc": bee_colony}
