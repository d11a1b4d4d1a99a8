import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.env_util import make_vec_env

from helpers import bies
from mes_agents.sb3._sac import QuickSAC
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


@pytest.mark.parametrize(("net_arch", "n_steps"), [([16, 16], 1), ([8], 3), ([8, 12, 6], 1)])
def test_the_written_out_sac_update_is_stable_baselines3s(net_arch, n_steps):
    def trained(algorithm, steps):
        model = algorithm(
            "MlpPolicy",
            bies(),
            learning_starts=50,
            batch_size=32,
            learning_rate=3e-3,
            tau=0.1,
            n_steps=n_steps,
            policy_kwargs={"net_arch": net_arch, "optimizer_kwargs": {"fused": n_steps == 1}},
            seed=1,
        ).learn(steps)
        return torch.cat([p.ravel() for p in (*model.policy.parameters(), model.log_ent_coef)])

    start, theirs, ours = trained(sb3.SAC, 1), trained(sb3.SAC, 70), trained(QuickSAC, 70)
    assert (theirs - start).abs().max() > 0.03
    assert (theirs - ours).abs().max() < 1e-4
