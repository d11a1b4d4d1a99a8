"""The promises of docs/promises.md, for every environment in the registry."""

import copy
import gc
import pickle
import random
import subprocess
import sys
import tracemalloc
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import differential_evolution

import mes_data
import mes_envs
from helpers import FIXTURES, days, play, random_actions
from mes_envs._registry import REGISTRY
from promised import PROMISED

IDS = [entry.id for entry in REGISTRY.values()]
VARIANTS = [(id_, variant) for id_ in IDS for variant in [{}, *PROMISED[id_].variants]]
every_id = pytest.mark.parametrize("id_", IDS)
every_variant = pytest.mark.parametrize(("id_", "variant"), VARIANTS, ids=str)


def episode(env, seed=0, **reset):
    """A whole episode of random actions."""
    return play(env, random_actions(env, env._problem.horizon, seed), seed=seed, **reset)


def assert_same(one, other):
    np.testing.assert_array_equal(one[0], other[0])
    np.testing.assert_array_equal(one[1], other[1])
    pd.testing.assert_frame_equal(one[2], other[2], check_exact=True)


@every_variant
def test_1_checkers_pass_without_a_warning(id_, variant):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    env = gym.make(id_, **variant)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped, skip_render_check=bool(variant))
        check_for_sb3(env)
    assert (env.action_space.low == -1).all() and (env.action_space.high == 1).all()
    assert env.spec.max_episode_steps is None


@every_id
@pytest.mark.parametrize("value", [-1.0, 1.0])
def test_1_every_action_dimension_changes_the_outcome(id_, value):
    env = gym.make(id_)
    still = np.zeros((env._problem.horizon, *env.action_space.shape))
    base = play(env, still, options={"episode": 0}, seed=0)[2]["profit"].sum()
    for dimension in range(len(env.action_names)):
        actions = still.copy()
        actions[:, dimension] = value
        assert play(env, actions, options={"episode": 0}, seed=0)[2]["profit"].sum() != base


@every_variant
def test_2_a_seed_fixes_the_episode_and_nothing_survives_reset(id_, variant):
    used, fresh = gym.make(id_, **variant), gym.make(id_, **variant)
    play(used, random_actions(used, 7), seed=5)
    assert_same(episode(used, 0), episode(fresh, 0))
    np.testing.assert_array_equal(used.reset()[0], fresh.reset()[0])
    assert len({used.reset(seed=seed)[1]["episode_index"] for seed in range(10)}) > 5


@every_variant
def test_2_global_random_state_is_neither_read_nor_set(id_, variant):
    results = []
    for global_seed in (1, 2):
        random.seed(global_seed)
        np.random.seed(global_seed)  # noqa: NPY002
        before = pickle.dumps((random.getstate(), np.random.get_state()))  # noqa: NPY002
        results.append(episode(gym.make(id_, **variant)))
        assert pickle.dumps((random.getstate(), np.random.get_state())) == before  # noqa: NPY002
    assert_same(*results)


@every_variant
def test_2_held_out_draws_depend_on_the_episode_alone(id_, variant):
    env = gym.make(id_, split="test", **variant)
    actions = random_actions(env)
    assert_same(*(play(env, actions, seed=seed, options={"episode": 3}) for seed in (1, 2)))


@every_variant
@pytest.mark.parametrize("data", mes_data.BUNDLED)
def test_3_observations_are_named_finite_and_inside_their_space(id_, variant, data):
    count = gym.make(id_, data=data, split="all", **variant).num_episodes
    envs = gym.make_vec(id_, count, data=data, split="all", **variant)
    space, rng = envs.single_observation_space, np.random.default_rng(0)
    assert len(set(envs.observation_names)) == space.shape[0] and space.is_bounded()
    shape = envs.action_space.shape
    for act in (
        lambda: np.ones(shape),
        lambda: -np.ones(shape),
        lambda: rng.choice([-1, 1], shape),
    ):
        assert (
            envs.reset(seed=0, options={"episode": np.arange(count)})[0] in envs.observation_space
        )
        for _ in range(envs._problem.horizon):
            observations, rewards, terminated, *_ = envs.step(act())
            assert observations in envs.observation_space and np.isfinite(rewards).all()
        assert terminated.all()


@every_variant
@pytest.mark.parametrize("hours_played", [0, 1, 13, 23])
def test_4_later_data_leaves_the_present_observation_unchanged(id_, variant, hours_played):
    env = gym.make(id_, split="test", **variant)
    actions, reset = random_actions(env, hours_played), {"seed": 0, "options": {"episode": 2}}
    before, now = play(env, actions, **reset)[0], env.time
    table = mes_data.load("apartment")
    for column in table:
        published = pd.Timedelta(hours=PROMISED[id_].published_hours.get(column, 0))
        table.loc[now + published :, column] = 0.37 * table.loc[now + published :, column] + 0.01
    changed = gym.make(id_, split="test", **{**variant, "data": table, "config": env.config})
    leaks = not np.array_equal(before, play(changed, actions, **reset)[0])
    assert leaks == (variant.get("forecast") == "perfect")
    if hours_played < 23:  # and the change was real
        assert [changed.step(a)[4] for a in random_actions(env, 2)] != [
            env.step(a)[4] for a in random_actions(env, 2)
        ]


@every_id
def test_4_splits_do_not_overlap(id_):
    def starts(split):
        env = gym.make(id_, split=split)
        return [env.reset(options={"episode": e}) and env.time for e in range(env.num_episodes)]

    assert sorted(starts("train") + starts("val") + starts("test")) == starts("all")


@every_variant
def test_5_energy_and_money_balance(id_, variant):
    env = gym.make(id_, **variant)

    @given(st.integers(0, 2**32), st.booleans())
    def check(seed, extreme):
        actions = random_actions(env, env._problem.horizon, seed)
        infos = play(env, np.sign(actions) if extreme else actions, seed=seed)[2]
        for name, residual in PROMISED[id_].residuals(env.config, infos).items():
            assert np.abs(residual).max() < 1e-9, name
        assert infos["terminated"].tolist() == [False] * (len(infos) - 1) + [True]
        assert not infos["truncated"].any()

    check()


@every_variant
def test_5_reward_is_profit_less_a_baseline_that_actions_do_not_move(id_, variant):
    env = gym.make(id_, **variant)
    (_, r1, i1), (_, r2, i2) = (play(env, random_actions(env, seed=s), seed=0) for s in (1, 2))
    scale = (i1["profit"] - i2["profit"]).abs().sum() / np.abs(r1 - r2).sum()
    np.testing.assert_allclose((i1["profit"] - i2["profit"]) / scale, r1 - r2, atol=1e-9)
    assert 0.1 < np.abs(r1).mean() < 10


@every_id
def test_6_bad_actions_raise_and_change_nothing(id_):
    env, twin = gym.make(id_), gym.make(id_)
    env.reset(seed=0), twin.reset(seed=0)
    good = random_actions(env)[0]
    for bad in (good * np.nan, np.append(good[1:], np.inf), good[1:], good[None], 0.5, "x", None):
        with pytest.raises(ValueError, match="action"):
            env.step(bad)
    assert data_equivalence(env.step(good), twin.step(good), exact=True)
    assert data_equivalence(env.step(9 * np.sign(good)), twin.step(np.sign(good)), exact=True)
    assert data_equivalence(env.step(-9 * np.sign(good)), twin.step(-np.sign(good)), exact=True)


@every_id
def test_6_steps_outside_an_episode_raise(id_):
    env = gym.make(id_)
    for call in (partial(env.step, env.action_space.low), env.reference, lambda: env.time):
        with pytest.raises(ResetNeeded):
            call()
    episode(env)
    with pytest.raises(ResetNeeded):
        env.step(env.action_space.low)
    for wanted in (-1, env.num_episodes, 1.5, "1", True, [0, 1]):
        with pytest.raises(ValueError, match="whole number from 0"):
            env.reset(options={"episode": wanted})
    with pytest.raises(ValueError, match="Did you mean 'episode'"):
        env.reset(options={"episodes": 1})


@every_variant
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("make", [gym.make, partial(gym.make_vec, num_envs=2)])
def test_7_copies_made_mid_episode_go_their_own_way(id_, variant, clone, make):
    env = make(id_, **variant)
    actions = random_actions(env)
    env.reset(seed=0), env.step(actions[0])
    twin = clone(env)
    first = [env.step(action) for action in actions[1:]], env.reset()
    second = [twin.step(action) for action in actions[1:]], twin.reset()
    np.testing.assert_equal(first, second)


@every_id
@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_7_subprocess_vectors_work(id_, context):
    parent = gym.make(id_, split="val")
    parent.reset(seed=0), parent.reference()  # a solver has run before the fork
    remote = gym.make_vec(id_, 2, "async", vector_kwargs={"context": context})
    local = gym.make_vec(id_, 2)
    try:
        np.testing.assert_array_equal(remote.reset(seed=3)[0], local.reset(seed=3)[0])
        assert all(plan.profit for plan in remote.call("reference"))
        for actions in random_actions(local, 30):
            np.testing.assert_equal(remote.step(actions)[:4], local.step(actions)[:4])
    finally:
        remote.close()


@every_variant
@pytest.mark.parametrize("make", [gym.make, partial(gym.make_vec, num_envs=2)])
def test_7_returned_arrays_are_never_overwritten(id_, variant, make):
    env = make(id_, **variant)
    returned, copies = [], []
    for _ in range(2):
        for action in [None, *random_actions(env)]:
            returned.append(env.reset() if action is None else env.step(action))
            copies.append(copy.deepcopy(returned[-1]))
    np.testing.assert_equal(returned, copies)


def assert_infos_match(native, looped):
    for key, value in native.items():
        if key not in looped:  # Gymnasium drops a key that no environment gave
            assert not native[key if key.startswith("_") else f"_{key}"].any()
        elif key == "final_info":
            assert_infos_match(value, looped[key])
        else:
            np.testing.assert_equal(list(value), list(looped[key]), err_msg=key)
    assert set(looped) <= set(native)


@every_variant
@pytest.mark.parametrize("mode", list(gym.vector.AutoresetMode))
def test_8_the_native_vector_equals_gymnasiums_loop(id_, variant, mode):
    native = gym.make_vec(id_, 3, autoreset_mode=mode, **variant)
    looped = gym.make_vec(id_, 3, "sync", vector_kwargs={"autoreset_mode": mode}, **variant)
    assert not isinstance(native, gym.vector.SyncVectorEnv | gym.vector.AsyncVectorEnv)

    def both(call):
        ours, theirs = call(native), call(looped)
        np.testing.assert_equal(ours[:-1], theirs[:-1])
        assert_infos_match(ours[-1], theirs[-1])
        return ours

    both(lambda envs: envs.reset(seed=0))
    for step, actions in enumerate(random_actions(native, 160)):
        ended = both(lambda envs, a=actions: envs.step(a))[2]
        if step == 5:  # from here on, the episodes end at different steps
            both(lambda envs: envs.reset(options={"reset_mask": np.array([False, True, False])}))
        if mode is gym.vector.AutoresetMode.DISABLED and ended.any():
            with pytest.raises(ResetNeeded):
                native.step(actions)
            both(lambda envs, mask=ended: envs.reset(options={"reset_mask": mask}))


@every_id
def test_8_long_runs_draw_the_same_episodes_and_refuse_bad_actions(id_):
    envs, single = gym.make_vec(id_, 2), gym.make(id_)
    envs.reset(seed=4), single.reset(seed=5)
    for _ in range(300):
        assert envs.reset()[1]["episode_index"][1] == single.reset()[1]["episode_index"]
    good = random_actions(envs)[0]
    for bad in (good * [[1], [np.nan]], good[0]):
        with pytest.raises(ValueError, match="action"):
            envs.step(bad)
    np.testing.assert_array_equal(envs.step(good)[0][1], single.step(good[1])[0])


@every_id
def test_9_a_million_steps_leave_nothing_behind(id_):
    """Their speed is measured in scripts/benchmark_speed.py."""
    envs, env = gym.make_vec(id_, 500), gym.make(id_)
    actions = random_actions(envs, 1)[0]
    envs.reset(seed=0), envs.step(actions), episode(env)
    tracemalloc.start()
    for _ in range(2000):
        envs.step(actions)
    for _ in range(20_000):
        if not env._steps_left:
            env.reset()
        env.step(actions[0])
    gc.collect()
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 100_000  # bytes: one small object kept for each call would be several times this


@every_id
def test_9_nothing_is_printed_or_downloaded_and_torch_stays_out(id_):
    program = f"""
import sys
sys.addaudithook(lambda name, _: name in ("socket.connect", "socket.getaddrinfo") and print(name))
import gymnasium as gym
env = gym.make("mes_envs:{id_}")
env.reset(seed=0), env.step(env.action_space.sample()), env.unwrapped.reference()
assert "torch" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


@every_variant
@pytest.mark.parametrize("split", ["train", "test"])
def test_10_the_reference_replays_and_is_not_beaten(id_, variant, split):
    short = {"data": days(9)} if variant else {}  # a new case may need its whole split planned
    env, rng = gym.make(id_, split=split, **variant, **short), np.random.default_rng(0)
    env.reset(seed=1)
    plan = env.reference()
    assert all(action in env.action_space for action in plan.actions)
    infos = play(env, plan.actions, seed=1)[2]
    assert infos["profit"].sum() == pytest.approx(plan.profit, abs=1e-6)
    assert infos["cost"].sum() == pytest.approx(plan.cost, abs=1e-6)
    for _ in range(100 if plan.certified else 0):
        nudge = rng.normal(0, 0.1, plan.actions.shape) * (rng.random(plan.actions.shape) < 0.03)
        rival = play(env, plan.actions + nudge, seed=1)[2]
        if rival["cost"].sum() <= env.budget:
            assert rival["profit"].sum() <= plan.profit + 1e-4 * abs(plan.profit)


@every_id
def test_11_the_best_constant_action_falls_short(id_):
    env = gym.make(id_, split="test")
    count, width = env.num_episodes, len(env.action_names)
    envs = gym.make_vec(id_, count * 10 * width, split="test")

    def loss(candidates):
        envs.reset(options={"episode": np.arange(envs.num_envs) % count})
        steps = [envs.step(candidates.T.repeat(count, 0))[4] for _ in range(env._problem.horizon)]
        profit, cost = (
            sum(s[k] for s in steps).reshape(-1, count).mean(1) for k in ("profit", "cost")
        )
        return -profit + 1e6 * np.maximum(cost - env.budget, 0)

    settings = {"popsize": 10, "vectorized": True, "updating": "deferred", "polish": False}
    best = differential_evolution(loss, [(-1, 1)] * width, maxiter=60, tol=0, rng=0, **settings)
    result = mes_envs.evaluate(lambda _: best.x, env)
    assert result.feasible and result.score > -0.02  # the search did find about the best
    assert result.profit < result.reference_profit - 0.03 * abs(result.reference_profit)


@every_id
def test_11_every_constraint_can_bind(id_):
    env = gym.make(id_)
    played = [play(env, np.sign(random_actions(env, seed=s)), seed=s)[2] for s in range(10)]
    for name, slack in PROMISED[id_].slacks(env.config, pd.concat(played)).items():
        assert slack.min() == pytest.approx(0, abs=1e-9), name


@every_id
def test_12_a_released_id_keeps_its_numbers(id_):
    recorded = np.load(FIXTURES / "trajectories" / f"{id_.removeprefix('MES/')}.npz")
    for number, variant in enumerate([{}, *PROMISED[id_].variants]):
        observations, rewards, infos = play(
            gym.make(id_, **variant), recorded[f"actions_{number}"], seed=number
        )
        np.testing.assert_allclose(observations, recorded[f"observations_{number}"], atol=1e-5)
        np.testing.assert_allclose(rewards, recorded[f"rewards_{number}"], atol=1e-9)
        np.testing.assert_allclose(infos["profit"], recorded[f"profits_{number}"], atol=1e-9)
        np.testing.assert_allclose(infos["cost"], recorded[f"costs_{number}"], atol=1e-5)
