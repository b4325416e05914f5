"""Population searches for the least cost within a small box, for `TfpoDecoder`.

Each is an endless generator that yields after every iteration, so the caller decides when to stop.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

Cost = Callable[[np.ndarray], float]
"""The cost of one point; lower is better."""

_TOURNAMENT = 3  # points drawn for each parent
_PAIR_SHARE = 0.35  # of the population; each pair has two children
_MUTANT_SHARE = 0.3
_BLEND_RANGE = (-0.1, 1.1)  # a child may lie a little beyond its parents
_MUTATION_SIZE = 0.1  # of the box's side
_MAX_VELOCITY = 0.25  # of the box's side: about the paper's 4 Hz
_PATIENCE = 0.6  # failures before a source is given up, for each dimension and bee


def genetic(
    cost: Cost, people: np.ndarray, low: np.ndarray, high: np.ndarray, random: np.random.Generator
) -> Iterator[None]:
    """Search with a genetic algorithm.

    Parents win tournaments of three. Each generation adds 70% blended children and 30% Gaussian
    mutants, and the best of the old and the young survive.

    Parameters
    ----------
    cost : callable
        The cost of a point, shape (dimensions,). It must keep track of the best point itself, and
        should cache, since points are asked for again.
    people : ndarray, shape (population, dimensions)
        The starting points.
    low, high : ndarray, shape (dimensions,)
        The corners of the box that is searched.
    random : numpy.random.Generator
        The source of every draw.

    Yields
    ------
    None
        After each generation.
    """
    size = len(people)
    n_pairs = max(round(_PAIR_SHARE * size), 1)
    n_mutants = max(round(_MUTANT_SHARE * size), 1)
    while True:
        costs = np.array([cost(person) for person in people])
        people = people[np.argsort(costs, kind="stable")[:size]]
        yield
        entrants = random.integers(size, size=(2, n_pairs, _TOURNAMENT))
        first, second = people[entrants.min(2)]  # the people are sorted, so the least index wins
        blend = random.uniform(*_BLEND_RANGE, first.shape)
        children = [blend * first + (1 - blend) * second, blend * second + (1 - blend) * first]
        mutants = people[random.integers(size, size=n_mutants)]
        mutants = mutants + random.normal(0, _MUTATION_SIZE * (high - low), mutants.shape)
        young = np.vstack([*children, mutants])
        people = np.vstack([people, young.clip(low, high)])


def particle_swarm(
    cost: Cost, people: np.ndarray, low: np.ndarray, high: np.ndarray, random: np.random.Generator
) -> Iterator[None]:
    """Search with pymoo's particle swarm, whose steps are limited to a quarter of the box.

    Parameters
    ----------
    cost : callable
        The cost of a point, shape (dimensions,). It must keep track of the best point itself, and
        should cache, since points are asked for again.
    people : ndarray, shape (population, dimensions)
        The starting points.
    low, high : ndarray, shape (dimensions,)
        The corners of the box that is searched.
    random : numpy.random.Generator
        The source of every draw.

    Yields
    ------
    None
        After each move of the swarm.
    """
    from pymoo.algorithms.soo.nonconvex.pso import PSO
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.core.termination import NoTermination

    class Box(ElementwiseProblem):
        def _evaluate(self, point: np.ndarray, out: dict[str, float], *args: object, **kwargs: object) -> None:
            out["F"] = cost(point)

    swarm = PSO(len(people), sampling=people, max_velocity_rate=_MAX_VELOCITY)
    box = Box(n_var=len(low), n_obj=1, xl=low, xu=high)
    swarm.setup(box, termination=NoTermination(), seed=int(random.integers(2**31)))
    while True:
        swarm.next()
        yield


def bee_colony(
    cost: Cost, people: np.ndarray, low: np.ndarray, high: np.ndarray, random: np.random.Generator
) -> Iterator[None]:
    """Search with an artificial bee colony.

    Each point is a food source. An employed bee tries a step from each source, onlookers try more
    from the better ones, and a scout replaces a source at random once it has long failed to improve.

    Parameters
    ----------
    cost : callable
        The cost of a point, shape (dimensions,). It must keep track of the best point itself, and
        should cache, since points are asked for again.
    people : ndarray, shape (population, dimensions)
        The starting points.
    low, high : ndarray, shape (dimensions,)
        The corners of the box that is searched.
    random : numpy.random.Generator
        The source of every draw.

    Yields
    ------
    None
        After the starting points, and after each round.
    """
    sources = people.copy()
    size = len(sources)
    costs = np.array([cost(source) for source in sources])
    failures = np.zeros(size, int)
    while True:
        yield
        richness = np.exp(-costs / (costs.mean() + 1e-12))
        onlookers = random.choice(size, size, p=richness / richness.sum())
        for i in [*range(size), *onlookers]:
            other = sources[(i + random.integers(1, size)) % size]
            step = random.uniform(-1, 1, len(low)) * (sources[i] - other)
            tried = (sources[i] + step).clip(low, high)
            tried_cost = cost(tried)
            if tried_cost < costs[i]:
                sources[i] = tried
                costs[i] = tried_cost
                failures[i] = 0
            else:
                failures[i] += 1
        for i in np.flatnonzero(failures > _PATIENCE * len(low) * size):
            sources[i] = random.uniform(low, high)
            costs[i] = cost(sources[i])
            failures[i] = 0


OPTIMISERS = {"ga": genetic, "pso": particle_swarm, "abc": bee_colony}
