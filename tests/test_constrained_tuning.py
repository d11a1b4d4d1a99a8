"""The tuning of the constrained learners, and the defaults that come from it."""

import json
import runpy

import numpy as np
import pandas as pd
import pytest

import mes_agents
from documenting.constrained import TUNING, sampled_costs
from helpers import ROOT
from mes_agents import registry
from mes_envs.registry import find

STUDY = runpy.run_path(str(ROOT / "scripts" / "studies" / "tune_constrained.py"))


@pytest.mark.parametrize("agent", STUDY["STARTS"])
def test_the_defaults_are_those_of_the_best_recorded_trial(agent):
    trials = pd.read_csv(TUNING / "trials.csv").query("agent == @agent")
    assert list(trials["trial"]) == list(STUDY["changes"](agent))
    best = json.loads(trials.loc[trials["value"].idxmax(), "settings"])
    learner = registry.find(agent, find("ices")).resolve()
    assert learner.options({}, "ices") == learner.options(best)


def test_the_search_builds_on_its_best_trial_and_plays_no_test_day(tmp_path, monkeypatch):
    changes = {"start": {"num_envs": 4}, "same": {}, "other": {"gamma": 0.5}}
    monkeypatch.setitem(STUDY["tune"].__globals__, "changes", lambda _: changes)
    trials, weeks = STUDY["tune"]("pd-td3", tmp_path, steps=8)
    assert list(trials["kept"][:2]) == [True, False]  # a tie is no improvement
    assert json.loads(trials["settings"][2])["num_envs"] == 4
    assert set(weeks["week"]) == set(range(1, 53)) - {5, 12, 20, 27, 35, 42, 50}


def test_a_run_with_prefer_last_keeps_its_last_checkpoint_within_the_target(tmp_path):
    settings = {"num_envs": 4, "validation_interval": 4, "budget": 1e4}
    run = mes_agents.train("ices", "l-sac", steps=12, settings=settings, out=tmp_path / "run")
    assert run.record["best"]["step"] == 12  # the weights never change, so profit would pick step 4


def test_a_sampled_split_has_one_week_from_each_seventh_of_the_year():
    assert set(sampled_costs(np.repeat(np.arange(7.0), 6), draws=100)) == {3.0}
    one_bad_week = sampled_costs(np.append(np.zeros(41), 7.0))
    assert one_bad_week.mean() == pytest.approx(1 / 6, abs=0.01)
