"""The campus for one agent, for PettingZoo and as a batch of agents."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test, parallel_seed_test

import mes_envs
from helpers import days
from mes_envs import campus
from mes_envs.teams import TakingTurns

CAMPUS, DAY = "MES/Campus-v0", {"data": days(9), "episode_days": 1}


@pytest.fixture(scope="module")
def views():
    return (
        gym.make(CAMPUS, **DAY),
        campus.parallel_env(reward="own", **DAY),
        campus.parallel_vector_env(2, reward="own", **DAY),
        TakingTurns(gym.make(CAMPUS, control="local", **DAY)),
    )


def test_pettingzoos_own_tests_pass_without_a_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        parallel_api_test(campus.parallel_env(split="test"), num_cycles=200)
        parallel_seed_test(lambda: campus.parallel_env(**DAY))


@settings(max_examples=5)
@given(st.integers(0, 2**31))
def test_all_views_give_the_same_totals(views, seed):
    central, parallel, batch, turns = views
    agents, rng = parallel.possible_agents, np.random.default_rng(seed)
    names = [f"{agent}_{name}" for agent in agents for name in parallel.action_names]
    used = [names.index(name) for name in central.action_names]
    state, seen = central.reset(seed=seed)[0], parallel.reset(seed=seed)[0]
    rows, in_turn = batch.reset(seed=seed)[0], turns.reset(seed=seed)[0]
    while parallel.agents:
        np.testing.assert_array_equal([parallel.state(), batch.state()[0]], [state] * 2)
        np.testing.assert_array_equal(rows[: len(agents)], [seen[agent] for agent in agents])
        actions = rng.uniform(-1, 1, (len(agents), len(parallel.action_names))).astype(np.float32)
        for agent, action in zip(agents, actions, strict=True):
            np.testing.assert_array_equal(in_turn, seen[agent])
            in_turn, paid, *_ = turns.step(action)
        state, reward, ended, _, info = central.step(actions.ravel()[used])
        seen, rewards, *_, infos = parallel.step(dict(zip(agents, actions, strict=True)))
        rows, batch_rewards, *_, batch_infos = batch.step(np.vstack([actions, 0 * actions]))
        batch_infos = batch_infos["final_info"] if ended else batch_infos
        assert paid == reward == pytest.approx(sum(rewards.values()))
        assert sum(own["profit"] for own in infos.values()) == pytest.approx(info["profit"])
        assert batch_infos["profit"][: len(agents)].sum() == pytest.approx(info["profit"])
        assert batch_infos["cost"][0] == infos["plant"]["cost"] == info["cost"]
        np.testing.assert_array_equal(batch_rewards[: len(agents)], list(rewards.values()))


def test_an_agent_sees_others_only_through_its_voltage():
    def seen(others):
        env = campus.parallel_env(**DAY)
        env.reset(seed=0)
        actions = dict.fromkeys(env.agents, np.full(5, others)) | {"flats_b": np.zeros(5)}
        return dict(zip(env.observation_names, env.step(actions)[0]["flats_b"], strict=True))

    idle, charging = seen(0.0), seen(1.0)
    assert [name for name in idle if idle[name] != charging[name]] == ["voltage"]
    assert charging["voltage"] < idle["voltage"]


def test_a_team_of_policies_gets_the_score_of_the_same_central_play():
    env = campus.parallel_env(split="test")
    team = {a: lambda _, a=a: np.full(5, 0.1 * (a == "plant")) for a in env.possible_agents}
    central = gym.make(CAMPUS, split="test")
    action = [0.1 * name.startswith("plant_") for name in central.action_names]
    ours, theirs = mes_envs.evaluate(team, env), mes_envs.evaluate(lambda _: action, central)
    assert (ours.score, ours.cost) == pytest.approx((theirs.score, theirs.cost))
    with pytest.raises(ValueError, match="one policy for each of: flats_a"):
        mes_envs.evaluate({"plant": team["plant"]}, env)
    with pytest.raises(ValueError, match="needs an environment with several agents"):
        mes_envs.evaluate(team, central)


def test_a_missing_agents_action_is_refused(views):
    views[1].reset(seed=0)
    with pytest.raises(ValueError, match="one action for each of"):
        views[1].step({"plant": np.zeros(5)})
