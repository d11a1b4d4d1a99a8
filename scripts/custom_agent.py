"""A constrained learner in one file: PPO with a Lagrange multiplier, on the native batch.

Copy it and change it. It needs torch and mes_envs alone, and none of the project's agents.
"""

import argparse
import copy
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import torch
from torch import Tensor, nn

import mes_envs

ENV = "MES/ICES-v0"
NUM_ENVS = 256  # each round plays this many whole days
EPOCHS, MINIBATCHES = 4, 8
LEARNING_RATE, CLIP = 5e-3, 0.2
DISCOUNT, GAE_LAMBDA = 0.9, 0.5
FIRST_NOISE, LAST_NOISE = 0.25, 0.05
FIRST_MULTIPLIER, MULTIPLIER_RATE = 0.6, 0.04
TARGET_SHARE = 0.85  # of the budget, because other days may cost more than the training days


def network(inputs: int, outputs: int) -> nn.Module:
    last = nn.Linear(64, outputs)
    last.weight.data *= 0.1
    return nn.Sequential(nn.Linear(inputs, 64), nn.SiLU(), nn.Linear(64, 64), nn.SiLU(), last)


class Agent(nn.Module):
    """An actor, and a critic of both the reward and the cost to come."""

    def __init__(self, observations: int, actions: int) -> None:
        super().__init__()
        self.actor, self.critic = network(observations, actions), network(observations, 2)

    @torch.no_grad()
    def act(self, observation: np.ndarray) -> np.ndarray:
        """The policy, without exploration."""
        return self.actor(torch.as_tensor(observation)).numpy()


class Days(NamedTuple):
    """One episode of each environment, as (hours, environments, ...)."""

    observations: Tensor
    actions: Tensor
    signals: Tensor  # reward and cost


def play(envs: Any, agent: Agent, noise: float, options: dict[str, Any] | None = None) -> Days:
    """All episodes have one length, so the environments start and end together."""
    observation, _ = envs.reset(options=options)
    hours, ended = [], False
    while not ended:
        action = agent.act(observation) + noise * torch.randn(envs.action_space.shape).numpy()
        following, reward, terminated, _, info = envs.step(action)  # it clips the action
        hours.append((observation, action, np.column_stack([reward, info["cost"]])))
        observation, ended = following, terminated.all()
    return Days(*(torch.tensor(np.array(part, np.float32)) for part in zip(*hours, strict=True)))


def advantages(signals: Tensor, values: Tensor) -> Tensor:
    """Generalised advantage estimation. Nothing follows an episode's last hour."""
    result = signals - values
    result[:-1] += DISCOUNT * values[1:]
    for hour in reversed(range(len(result) - 1)):
        result[hour] += DISCOUNT * GAE_LAMBDA * result[hour + 1]
    return result


def update(agent: Agent, optimiser: Any, days: Days, noise: float, multiplier: float) -> None:
    """PPO's clipped steps on the reward less the priced cost."""

    def log_density(observations: Tensor, actions: Tensor) -> Tensor:
        return -((actions - agent.actor(observations)) / noise).square().sum(dim=-1) / 2

    with torch.no_grad():
        values = agent.critic(days.observations)
        both = advantages(days.signals, values)
        gain = both[..., 0] - multiplier * both[..., 1]
        gain = (gain - gain.mean()) / gain.std()
        before = log_density(days.observations, days.actions)
    table = [
        t.flatten(0, 1) for t in (days.observations, days.actions, before, gain, values + both)
    ]
    for _ in range(EPOCHS):
        for rows in torch.randperm(gain.numel()).chunk(MINIBATCHES):
            observations, actions, old, advantage, returns = (column[rows] for column in table)
            ratio = (log_density(observations, actions) - old).exp()
            clipped = torch.minimum(ratio * advantage, ratio.clamp(1 - CLIP, 1 + CLIP) * advantage)
            loss = nn.functional.mse_loss(agent.critic(observations), returns) - clipped.mean()
            optimiser.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(agent.actor.parameters(), 0.5)
            optimiser.step()


def train(rounds: int, seed: int) -> Agent:
    """Learn on the training days, and return the agent that did best on the validation days."""
    torch.manual_seed(seed)
    envs: Any = gym.make_vec(ENV, NUM_ENVS)
    envs.reset(seed=seed)
    count = gym.make(ENV, split="val").get_wrapper_attr("num_episodes")
    validation = gym.make_vec(ENV, count, split="val")
    agent = Agent(len(envs.observation_names), len(envs.action_names))
    optimiser = torch.optim.Adam(agent.parameters(), LEARNING_RATE, fused=True)
    multiplier, target = FIRST_MULTIPLIER, TARGET_SHARE * envs.budget
    best, best_rank = agent, (-np.inf, -np.inf)
    for done in range(rounds):
        left = 1 - done / rounds
        noise = LAST_NOISE + (FIRST_NOISE - LAST_NOISE) * left
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * left
        update(agent, optimiser, play(envs, agent, noise), noise, multiplier)

        # Exploration adds cost, so the multiplier follows the policy as it will be delivered.
        excess = play(envs, agent, 0.0).signals[..., 1].sum(dim=0).mean().item() / target - 1
        multiplier = max(multiplier + MULTIPLIER_RATE * min(excess, 1.0), 0.0)

        checked = play(validation, agent, 0.0, {"episode": np.arange(count)})
        reward, cost = checked.signals.sum(dim=0).mean(dim=0).tolist()
        if (rank := (-max(cost, target), reward)) > best_rank:  # within the target comes first
            best, best_rank = copy.deepcopy(agent), rank
        if done % 25 == 0:
            print(
                f"round {done}: reward {reward:.2f}, cost {cost:.1f}, multiplier {multiplier:.2f}"
            )
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.rounds < 1 or arguments.seed < 0:
        parser.error("--rounds must be at least 1, and --seed at least 0.")

    torch.set_num_threads(1)  # as fast, for networks this small
    agent = train(arguments.rounds, arguments.seed)
    result = mes_envs.evaluate(agent.act, gym.make(ENV, split="test"))
    print(f"test: profit {result.profit:,.0f}, cost {result.cost:.2f}, score {result.score:.3f}")
    print(f"within the budget: {result.feasible}")


if __name__ == "__main__":
    main()
