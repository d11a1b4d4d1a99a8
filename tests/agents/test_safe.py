"""The constrained learners, on a problem whose answer is known."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.logger import configure
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.noise import NormalActionNoise

from helpers import ices
from mes_agents.safe import LSAC, PDTD3, SDDPG, TD3Penalty
from mes_agents.safe._costs import CostReplayBuffer
from mes_agents.safe._critics import Critics


class Throttle(gym.Env):
    """Four steps at a speed x in [0, 1], each paying 2 x - x^2 and costing x.

    A budget of 2 allows x = 0.5, where the multiplier is 1. A fixed penalty p gives x = 1 - p / 2.
    """

    observation_space = gym.spaces.Box(0, 1, (1,))
    action_space = gym.spaces.Box(0, 1, (1,))
    budget = 2.0

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.steps = 0
        return np.float32([1]), {}

    def step(self, action):
        x, self.steps = float(action[0]), self.steps + 1
        return np.float32([1 - self.steps / 4]), 2 * x - x * x, self.steps == 4, False, {"cost": x}


def trained(kind, **arguments):
    if kind is not LSAC:
        arguments["action_noise"] = NormalActionNoise(np.zeros(1), np.full(1, 0.3))
    if kind is not TD3Penalty:
        arguments = {"budget_margin": 0, "multiplier_rate": 0.01} | arguments
    common = {"learning_rate": 3e-3, "batch_size": 64, "tau": 0.1, "gamma": 1.0, "seed": 0}
    envs, policy = make_vec_env(Throttle, 4), {"net_arch": [32, 32]}
    model = kind("MlpPolicy", envs, policy_kwargs=policy, **common, **arguments).learn(8000)
    return model, model.predict(np.float32([[1], [0.75], [0.5], [0.25]]), deterministic=True)[0]


@pytest.mark.parametrize(("kind", "own"), [(PDTD3, {}), (SDDPG, {}), (LSAC, {"ent_coef": 0.01})])
def test_they_find_the_constrained_optimum_and_its_multiplier(kind, own):
    model, speeds = trained(kind, **own)
    assert speeds.sum() == pytest.approx(2, abs=0.25)
    assert model.multiplier == pytest.approx(1, abs=0.25)


def test_the_publications_rule_settles_over_the_budget():
    """The cost to come averages 1.5 x, which is under 2 at any speed: its multiplier falls to 0."""
    model, speeds = trained(PDTD3, multiplier_rule="critic", cost_critics="min")
    assert model.multiplier == 0 and speeds.sum() > 3


def test_a_fixed_penalty_gives_its_own_optimum():
    assert trained(TD3Penalty, penalty=1.4)[1].mean() == pytest.approx(0.3, abs=0.1)


@pytest.mark.parametrize("kind", [PDTD3, SDDPG, LSAC, TD3Penalty])
def test_they_take_callbacks_log_and_save(kind, tmp_path):
    model = kind("MlpPolicy", ices(), policy_kwargs={"net_arch": [8]}, batch_size=8, seed=0)
    model.set_logger(configure(str(tmp_path), ["csv"]))
    callback = EvalCallback(Monitor(ices(split="val")), n_eval_episodes=1, eval_freq=100, verbose=0)
    model.learn(200, callback, log_interval=1)
    header = (tmp_path / "progress.csv").read_text().splitlines()[0].split(",")
    assert {
        "rollout/ep_rew_mean",
        "rollout/ep_cost_mean",
        "train/multiplier",
        "eval/mean_reward",
    } <= set(header)
    model.save(tmp_path / "model")
    again, observation = kind.load(tmp_path / "model", ices()), ices().reset(seed=0)[0]
    assert again.multiplier == model.multiplier != 0.5
    np.testing.assert_array_equal(
        *(m.predict(observation, deterministic=True)[0] for m in (model, again))
    )
    again.learn(30)
    if kind is TD3Penalty:
        assert model.multiplier == 10 / ices().money_per_reward


def test_what_they_cannot_use_is_explained():
    with pytest.raises(ValueError, match="Give budget="):
        PDTD3("MlpPolicy", gym.make("Pendulum-v1"))
    with pytest.raises(ValueError, match=r"info\['cost'\]"):
        PDTD3("MlpPolicy", gym.make("Pendulum-v1"), budget=1).learn(5)
    with pytest.raises(ValueError, match="cost_critics"):
        PDTD3("MlpPolicy", Throttle(), cost_critics="median")


def test_batched_critics_equal_separate_networks():
    spaces = {
        "observation_space": gym.spaces.Box(0, 1, (3,)),
        "action_space": Throttle.action_space,
    }
    critics = Critics(spaces | {"n_critics": 2, "net_arch": [5], "activation_fn": torch.nn.ReLU})
    inputs = torch.rand(7, 4)
    values = critics(inputs[:, :3], inputs[:, 3:])
    (w1, w2), (b1, b2) = critics.weights, critics.biases
    for k in range(4):
        expected = torch.relu(inputs @ w1[k] + b1[k]) @ w2[k] + b2[k]
        torch.testing.assert_close(values[k // 2, k % 2], expected[:, 0])


def test_the_buffer_keeps_costs_with_their_steps_and_bootstraps_time_limits():
    buffer = CostReplayBuffer(6, Throttle.observation_space, Throttle.action_space, "cpu", n_envs=2)
    for step in range(5):
        marks = np.float32([[2 * step], [2 * step + 1]])
        infos = [{"cost": -marks[n, 0], "TimeLimit.truncated": bool(n)} for n in range(2)]
        buffer.add(marks, marks, marks, marks[:, 0], np.ones(2), infos)
    batch = buffer.sample(200)
    assert set(batch.observations[:, 0].tolist()) == {4, 5, 6, 7, 8, 9}
    assert torch.equal(batch.rewards, batch.observations * torch.tensor([1, -1]))
    assert torch.equal(batch.dones, 1 - batch.observations % 2)
