"""A sweep on a real head and worker."""

import importlib.util
import os
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pytest

import mes_agents

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("ray"), reason="needs the ray extra")
PRIVATE = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "",  # or a head reports once that it reports nothing
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # or Ray swaps 127.0.0.1 for a public address
}


@pytest.fixture
def cluster():
    with tempfile.TemporaryDirectory(
        ignore_cleanup_errors=True
    ) as home:  # sockets need short paths
        # Without this file a head asks cloud metadata servers where it runs, even with usage off.
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        Path(home, "ray").mkdir()  # the head leaves its address there, not over the user's own
        with subprocess.Popen(
            [sys.executable, Path(__file__).with_name("ray_cluster.py"), home],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=home,
            env=os.environ | PRIVATE | {"HOME": home, "RAY_TMPDIR": home},
        ) as process:
            line = next(line for line in process.stdout if line.startswith("address"))
            yield process, line.split()[1], home


def test_ray_gives_the_local_results_without_our_files_and_despite_a_lost_node(bench, cluster):
    nodes, address, home = cluster
    tiny = "net_arch = [8], learning_starts = 100, num_envs = 4, remixes = 0"
    design = 'env = []\ncase = "microgrid"\nmethod = "random"\ndata = "hospital"'
    study = bench.study(
        'agent = "mine:waiting"',
        f'agent = "sac"\nseeds = 2\nsteps = 300\nsettings = {{ {tiny} }}',
        f"{design}\nsettings = {{ evaluations = 10 }}",
    )
    assert address.startswith("127.0.0.1:")
    process = bench.start("--ray", address, env=PRIVATE | {"HOME": home})  # the token is there
    bench.waiting()
    hidden = bench.path.rename(bench.path.with_name("hidden"))  # no worker can read it now
    print(file=nodes.stdin, flush=True)
    bench.waiting(2)
    bench.release()
    output = process.communicate(timeout=240)[0]
    assert process.returncode == 0 and "lost its worker" in output, output

    hidden.rename(bench.path)
    local = mes_agents.sweep(study, out=bench.signals / "local", jobs=1, progress=False)
    weights = [(local.path / n / "best.npz").read_bytes() for n in local.finished if "sac" in n]
    assert len(set(weights)) == 2
    assert weights == [path.read_bytes() for path in sorted(bench.out.glob("*/best.npz"))]
    for table in ("runs", "curves", "designs", "histories", "problems", "groups"):
        here, there = (
            pd.read_csv(out / "tables/study" / f"{table}.csv").drop(
                columns="seconds", errors="ignore"
            )
            for out in (local.path, bench.out)
        )
        pd.testing.assert_frame_equal(here, there, check_exact=True)


def test_an_address_without_a_cluster_is_explained(bench):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        bench.study('agent = "naive"')
        process = bench.start("--ray", f"127.0.0.1:{unused.getsockname()[1]}", env=PRIVATE)
        output = process.communicate(timeout=60)[0]
    assert process.returncode == 1 and "ray start --head" in output and not bench.out.exists()
