"""Driving a pymoo algorithm one generation at a time."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from pymoo.core.evaluator import Evaluator
from pymoo.problems.static import StaticProblem

# From a row of genes for each individual to its objectives and its constraints' violations.
Judge = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def generations(algorithm: Any, problem: Any, judge: Judge, count: int, seed: int) -> Iterator[int]:
    """Yield after each generation. It ends early where no new individual can be bred."""
    algorithm.setup(problem, termination=("n_gen", count), seed=seed)
    for number in range(count):
        population = algorithm.ask()
        if population is None or not len(population):
            return
        objectives, violations = judge(population.get("X"))
        Evaluator().eval(StaticProblem(problem, F=objectives, G=violations), population)
        algorithm.tell(infills=population)
        yield number
