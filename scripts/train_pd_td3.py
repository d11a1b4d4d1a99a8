"""Train PD-TD3 on the community as a Stable-Baselines3 model, and score it on the test days.

`mes train ices pd-td3` does more: native batches, schedules, and the best weights on validation.
"""

import argparse

import gymnasium as gym
import numpy as np
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.noise import NormalActionNoise

import mes_envs
from mes_agents.safe import PDTD3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=150_000)
    steps = parser.parse_args().steps

    model = PDTD3(
        "MlpPolicy",
        make_vec_env(lambda: gym.make("MES/ICES-v0"), n_envs=8),  # its budget comes with it
        policy_kwargs={"net_arch": [128, 128]},
        action_noise=NormalActionNoise(np.zeros(7), np.full(7, 0.15)),
        target_policy_noise=0.03,
        learning_starts=5000,
        gamma=0.9,
        tau=0.03,
        seed=0,
    )
    model.learn(steps)
    result = mes_envs.evaluate(model, gym.make("MES/ICES-v0", split="test"))
    print(f"profit {result.profit:,.0f}, cost {result.cost:.1f}, score {result.score:.2f}")
    print(f"feasible: {result.feasible}; multiplier: {model.multiplier:.2f}")


if __name__ == "__main__":
    main()
