"""What several test modules need."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd

import mes_data
import mes_envs  # noqa: F401

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"


def bies(**arguments):
    return gym.make("MES/BIES-v0", **arguments)


def ices(**arguments):
    return gym.make("MES/ICES-v0", **arguments)


def days(count, first=0):
    """A short table: some days of the bundled apartment."""
    return mes_data.load("apartment").iloc[24 * first : 24 * (first + count)].copy()


def random_actions(env, count=24, seed=0):
    shape = (count, *env.action_space.shape)
    return np.random.default_rng(seed).uniform(-1, 1, shape).astype(np.float32)


def play(env, actions, **reset):
    """Reset, play the actions, and return the observations, the rewards and a table of infos."""
    observations, rewards, infos = [env.reset(**reset)[0]], [], []
    for action in actions:
        observation, reward, terminated, truncated, info = env.step(action)
        observations.append(observation)
        rewards.append(reward)
        infos.append(info | {"terminated": terminated, "truncated": truncated})
    return np.array(observations), np.array(rewards), pd.DataFrame(infos)
