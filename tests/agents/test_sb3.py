import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_util import make_vec_env

from helpers import bies
from mes_agents.sb3._shaping import PotentialShaping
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


def test_shaping_moves_reward_in_time_and_keeps_each_return():
    plain, shaped = native(), PotentialShaping(native(), bies()._problem.stored_worth, gamma=1.0)
    plain.reset(), shaped.reset()
    before, after = (
        np.array([envs.step(actions)[1] for actions in ACTIONS]).reshape(2, 24, 3)
        for envs in (plain, shaped)
    )
    np.testing.assert_allclose(after.sum(axis=1), before.sum(axis=1), atol=1e-4)
    assert after.std() < 0.8 * before.std()
