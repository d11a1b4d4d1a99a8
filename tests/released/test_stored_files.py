"""Files of release 0.1.0 that name the package's modules, and its unfinished runs."""

import json
import shutil

import minari
import numpy as np
import pandas as pd
import pytest

import mes_agents
from helpers import FIXTURES, ices
from mes_agents import safe

SAVED, UNFINISHED = FIXTURES / "safe-format-1", FIXTURES / "unfinished-format-1"


@pytest.mark.parametrize("name", ["PDTD3", "SDDPG", "LSAC", "TD3Penalty"])
def test_a_constrained_learners_file_loads_and_learns_on(name):
    expected, env = json.loads((SAVED / "expected.json").read_text())[name], ices()
    model = getattr(safe, name).load(SAVED / f"{name}.zip", env=env)
    action = model.predict(env.reset(seed=0)[0], deterministic=True)[0]
    np.testing.assert_allclose(action, expected["action"], atol=1e-5)
    assert model.multiplier == pytest.approx(expected["multiplier"])
    assert name == "TD3Penalty" or model.constraint.budget_margin == 0.2
    if name == "PDTD3":
        model.load_replay_buffer(SAVED / "buffer.pkl")
        assert model.replay_buffer.costs.any()
    assert model.learn(30, reset_num_timesteps=False).num_timesteps == 78


def test_a_data_set_under_our_wrappers_replays(monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(FIXTURES / "minari-format-1"))
    dataset = minari.load_dataset("wrapped-v0")
    env, (start,) = dataset.recover_environment(), dataset.storage.get_episode_metadata([0])
    env.reset(seed=int(start["seed"]), options=start["options"])
    rewards = [env.step(action)[1] for action in dataset[0].actions]
    np.testing.assert_allclose(rewards, dataset[0].rewards, atol=1e-6)


@pytest.mark.parametrize("agent", ["pd-td3", "l-sac", "td3", "ppo", "reinforce"])
def test_a_run_in_progress_resumes(agent, tmp_path):
    folder = shutil.copytree(UNFINISHED / agent, tmp_path / "run")
    stored, before = mes_agents.load(folder).record, pd.read_csv(folder / "validation.csv")
    run = mes_agents.train(
        stored["env"],
        agent,
        data=folder / "data.csv.gz" if stored["data_sha256"] else None,
        settings=stored["hyperparameters"] | stored["env_arguments"],
        out=folder,
        resume=True,
        progress=False,
    )
    after = pd.read_csv(folder / "validation.csv")
    assert run.record["steps_done"] >= stored["hyperparameters"]["steps"] > stored["steps_done"]
    assert len(after) > len(before) and after[: len(before)].equals(before)


def test_a_run_of_an_earlier_release_resumes_with_the_defaults_that_it_had(tmp_path):
    folder = shutil.copytree(UNFINISHED / "pd-td3", tmp_path / "run")
    stored, data = mes_agents.load(folder).record, folder / "data.csv.gz"
    run = mes_agents.train(
        "ices", "pd-td3", data=data, settings=stored["env_arguments"], out=folder, resume=True
    )
    assert run.record["hyperparameters"]["gamma"] == stored["hyperparameters"]["gamma"] == 0.9
    assert run.record["steps_done"] > stored["steps_done"]
