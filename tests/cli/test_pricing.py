import json
import re
import runpy
import sys

import pandas as pd
from matplotlib.image import imread

from helpers import ROOT


def test_train_evaluate_and_compare_equilibria(mes):
    for seed, agent in enumerate(("bayesian-maql", "maql")):
        line = f"train rtpdr {agent} --data site.csv --steps 480 --set users.count=3 --out r{seed}"
        output, status = mes(line)
        assert status == 0 and agent in output
    rational, own = (
        json.loads(mes(f"evaluate rtpdr r0 --json {x}")[0]) for x in ("", "--set followers=r0")
    )
    assert rational["reference_profit"] != own["reference_profit"]
    output, status = mes("equilibria r0 r1")
    assert status == 0 and all(word in output for word in ("Exploitability", "Hours, ", "Cap"))
    assert imread("runs/equilibria/equilibria.png").std() > 0
    assert len(pd.read_csv("runs/equilibria/hours.csv")) == 24
    assert "already exists" in mes("equilibria r0 --out r1")[1]
    assert "not a run" in mes("equilibria nowhere")[1]
    assert "Choose" in mes("train rtpdr sac")[1]


def test_the_example_runs(mes, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["example", "--steps", "240", "--data", "site.csv"])
    runpy.run_path(str(ROOT / "scripts" / "train_bayesian_maql.py"), run_name="__main__")
    assert re.match(r"against rational users: .*\nwith its own", capsys.readouterr().out)
