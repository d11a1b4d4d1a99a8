"""REINFORCE on one site, as in the paper, but sampling where it takes the likeliest choice."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import torch
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from mes_agents.designing._search import Method, SolveBudget, StructureSearch
from mes_agents.reinforce._network import Controller
from mes_agents.reinforce._update import ascend, sample
from mes_envs._core.settings import Share
from mes_envs.design import Design


class Options(SolveBudget):
    """The paper gives the iterations and the optimiser, Adam. The rest was tuned."""

    iterations: PositiveInt = 300
    batch_size: PositiveInt = 16
    hidden_size: PositiveInt = 32
    learning_rate: PositiveFloat = 0.005
    baseline_decay: Share = 0.8
    entropy: NonNegativeFloat = 0.01  # its weight falls to 0 over the run
    advantage_clip: PositiveFloat = 0.1  # so that a ruinous structure does not drown small gains


def _run(search: StructureSearch, options: Options, seed: int) -> Design | None:
    problem, space, rng = search.problem, search.problem.space, np.random.default_rng(seed)
    with torch.random.fork_rng(devices=()):
        torch.manual_seed(seed)
        network = Controller(
            len(problem.observation_names), space.width, problem.horizon, options.hidden_size
        )
    optimizer = torch.optim.Adam(network.parameters(), options.learning_rate)

    def look(strings: Sequence[list[int]]) -> tuple[np.ndarray, np.ndarray]:
        seen = {s: (problem.observe(search.site, s), space.mask(s)) for s in {*map(tuple, strings)}}
        observations, masks = zip(*(seen[tuple(string)] for string in strings), strict=True)
        return np.array(observations), np.array(masks)

    baseline, curve = None, []
    for iteration in range(options.iterations):
        samples = sample(network, look, options.batch_size, rng)
        # One solve is kept for the final structure. Beyond the budget only known ones can teach.
        designs = [search.solve(space.decode(a), options.solves - 1) for a in samples.actions]
        rewards = np.array([problem.reward(search.site, d) if d else np.nan for d in designs])
        if np.isnan(rewards).all():
            break
        typical = float(np.nanmedian(rewards))
        baseline = typical if baseline is None else baseline
        advantages = np.nan_to_num(rewards - baseline, nan=-np.inf).clip(
            min=-options.advantage_clip
        )
        ascend(
            optimizer, samples, advantages, options.entropy * (1 - iteration / options.iterations)
        )
        baseline += (1 - options.baseline_decay) * (typical - baseline)
        curve.append((iteration + 1, search.evaluations, np.nanmean(rewards), baseline))
    search.details["iterations"] = len(curve)
    columns = ["iteration", "evaluations", "mean_reward", "baseline"]
    search.tables["learning"] = pd.DataFrame(curve, columns=columns)
    return search.solve(space.decode(sample(network, look, 1, None).actions[0]))


REINFORCE = Method(Options, _run)
