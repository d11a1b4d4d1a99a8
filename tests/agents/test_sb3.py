import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_util import make_vec_env

from helpers import bies
from mes_agents.sb3._vec_env import NativeVecEnv

ACTIONS = np.random.default_rng(0).uniform(-1, 1, (48, 3, 4)).astype(np.float32)


def native():
    envs = NativeVecEnv(gym.make_vec("MES/BIES-v0", 3, autoreset_mode="SameStep"))
    envs.seed(0)
    return envs


def test_the_adapter_equals_sb3s_own_loop():
    ours, theirs = native(), make_vec_env(bies, 3, seed=0)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    for actions in ACTIONS:
        (*arrays, infos), (*expected_arrays, expected) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(arrays, expected_arrays)
        for info, other in zip(infos, expected, strict=True):
            for key in ("profit", "cost", "TimeLimit.truncated", "terminal_observation"):
                np.testing.assert_equal(info.get(key), other.get(key))
            if "episode" in other:
                assert info["episode"]["r"] == pytest.approx(other["episode"]["r"], abs=1e-5)
