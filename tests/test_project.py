"""The project as users get it: installed from a wheel, and as its docs and examples describe it."""

import os
import re
import runpy
import subprocess
import sys

import pytest

from helpers import ROOT, days

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_demo_runs_from_a_wheel_outside_the_checkout(tmp_path):
    def run(*command, **environment):
        done = subprocess.run(
            command, cwd=tmp_path, env=os.environ | environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", ROOT)  # via the sdist
    (wheel,) = tmp_path.glob("dist/*.whl")
    assert wheel.stat().st_size < 10e6
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "-t", "site", wheel)
    site = str(tmp_path / "site")
    packages = "mes_cli, mes_agents, mes_envs, mes_forecasting, mes_data"
    where = f"import {packages}; [print(m.__file__) for m in ({packages})]; "
    where += "mes_forecasting.Forecasts.load('tft')"
    assert run(sys.executable, "-c", where, PYTHONPATH=site).count(site) == 5
    output = run(tmp_path / "site" / "bin" / "mes", "demo", "--steps", "200", PYTHONPATH=site)
    assert all(name in output for name in ("naive", "sac", "rule", "mpc", "optimum"))
    assert list(tmp_path.glob("runs/*/dispatch-test.png"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_python_runs_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, names)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_sac_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    days(6).to_csv("site.csv")
    monkeypatch.setattr(sys, "argv", ["train_sac.py", "--steps", "200", "--data", "site.csv"])
    runpy.run_path(str(ROOT / "scripts" / "train_sac.py"), run_name="__main__")
    assert re.match(r"sac: bill .*\nrule: bill", capsys.readouterr().out)


def test_the_pd_td3_example_runs(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["train_pd_td3.py", "--steps", "5500"])
    runpy.run_path(str(ROOT / "scripts" / "train_pd_td3.py"), run_name="__main__")
    assert re.match(r"profit .* cost .* score", capsys.readouterr().out)


def test_the_tft_sac_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    days(28).to_csv("site.csv")
    arguments = ["--steps", "200", "--batches", "2", "--data", "site.csv"]
    monkeypatch.setattr(sys, "argv", ["train_tft_sac.py", *arguments])
    runpy.run_path(str(ROOT / "scripts" / "train_tft_sac.py"), run_name="__main__")
    assert re.search(r"heat_kw .*tft-sac: bill", capsys.readouterr().out, re.DOTALL)
