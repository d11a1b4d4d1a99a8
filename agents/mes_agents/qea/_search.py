"""The upper level (Fan, Liu and Wang, 2021): a GA over the unit counts, each judged by its QEA."""

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem

from mes_agents.designing._front import FrontSearch
from mes_agents.designing._pymoo import generations, operators
from mes_agents.designing._search import Method
from mes_agents.qea._dispatch import Options, evolve
from mes_envs.design import Design


def _run(search: FrontSearch, options: Options, seed: int) -> Design | None:
    case, rng = search.problem, np.random.default_rng(seed)
    search.learn_chance(options, seed)
    each = options.quantum_population * options.quantum_generations
    known: dict[tuple[float, ...], tuple[float, ...]] = {}

    def score(counts: np.ndarray) -> tuple[float, ...]:
        """The lowest cost and the highest efficiency that these counts reach, and the violation."""
        broken = search.standing(counts)[2]
        if broken or search.evaluations + each > options.evaluations:
            return 0.0, 0.0, 1.0 + broken
        *_, (objectives, violations) = evolve(search, counts, options, rng)
        return *objectives.min(axis=0), violations.min()

    def judge(population: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        for counts in population:
            if tuple(counts) not in known:
                known[tuple(counts)] = score(counts)
        scores = np.array([known[tuple(counts)] for counts in population])
        return scores[:, :2], scores[:, 2:]

    problem = Problem(n_var=len(case.low), n_obj=2, n_ieq_constr=1, xl=case.low, xu=case.high)
    algorithm = NSGA2(options.population, **operators(case))
    for _ in generations(algorithm, problem, judge, 50 + options.evaluations // each, seed):
        if search.evaluations + each > options.evaluations:
            break
    return search.compromise(options)


QEA = Method(Options, _run)
