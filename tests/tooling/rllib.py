"""RLlib really trains. It needs its own environment, so only `make test-rllib` collects this."""

import ipaddress
import re
import subprocess
import sys
from contextlib import suppress

import gymnasium as gym
import ray  # noqa: F401 (it brings psutil)

from helpers import ROOT


def trained(env, iterations, folder):
    """The example's output, if its processes had sockets, and all of them on loopback."""
    import psutil

    script, hosts = ROOT / "scripts" / "train_rllib.py", set()
    with (folder / "output").open("w") as output:
        command = [sys.executable, script, env, "--iterations", str(iterations)]
        process = subprocess.Popen(command, cwd=folder, stdout=output, stderr=subprocess.STDOUT)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess, psutil.AccessDenied):
            driver = psutil.Process(process.pid)
            for member in (driver, *driver.children(recursive=True)):
                sockets = member.net_connections()
                hosts |= {end.ip for s in sockets for end in (s.laddr, s.raddr) if end}
        with suppress(subprocess.TimeoutExpired):
            process.wait(2)
    text = (folder / "output").read_text()
    assert process.returncode == 0, text
    assert hosts and all(ipaddress.ip_address(h.removeprefix("::ffff:")).is_loopback for h in hosts)
    return text


def test_this_is_the_oldest_gymnasium_that_we_support():
    assert f'"gymnasium>={gym.__version__},' in (ROOT / "pyproject.toml").read_text()


def test_ppo_learns_to_dispatch_the_building(tmp_path):
    text = trained("bies", 3, tmp_path)
    returns = [float(number) for number in re.findall(r"iteration \d+: agent (\S+)", text)]
    assert returns[-1] > returns[0] + 5
    assert float(re.search(r"score: (\S+)", text)[1]) > 0.3


def test_the_retailer_learns_among_users_who_keep_to_their_masks(tmp_path):
    """A masked action would raise. The users' returns fall, as the retailer's prices rise."""
    text = trained("rtpdr", 4, tmp_path)
    returns = [float(number) for number in re.findall(r"retailer (\S+) user -?\d", text)]
    assert len(returns) == 4 and returns[-1] > returns[0] + 30
