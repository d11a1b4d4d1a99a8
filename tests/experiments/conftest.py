import os
import subprocess
import sys
import time

import pytest

from helpers import days

POLICIES = """
import os, pathlib, time
SIGNALS = pathlib.Path({signals!r})

class Counted:
    def reset(self):
        with (SIGNALS / "episodes").open("a") as file:
            file.write(".")
    def __call__(self, obs):
        return [0, 0, 0, 0]
counted = Counted()

def waiting(obs):
    while not (SIGNALS / "go").exists():
        (SIGNALS / f"pid-{{os.getpid()}}").touch()
        time.sleep(0.02)
    return [0, 0, 0.5, 0]

def faulty(obs):
    print("noise on standard output")
    return 1 / 0

def fatal(obs):
    os._exit(7)
"""


class Bench:
    """A study's folder with a small table, and policies that count, wait and fail."""

    def __init__(self, path):
        self.path, self.out, self.signals = path / "study", path / "out", path / "signals"
        self._started = []
        self.path.mkdir()
        self.signals.mkdir()
        days(6).to_csv(self.path / "site.csv")
        (self.path / "mine.py").write_text(POLICIES.format(signals=str(self.signals)))

    def study(self, *blocks):
        shared = 'env = "bies"\ndata = "site.csv"\nreferences = "none"'
        (self.path / "study.toml").write_text("\n[[runs]]\n".join([shared, *blocks]))
        return self.path / "study.toml"

    def start(self, *arguments, env=None, **options):
        """`mes sweep` in a process of its own, whose output is one text."""
        command = [sys.executable, "-m", "mes_cli", "sweep", self.path / "study.toml"]
        process = subprocess.Popen(
            [*command, "--out", self.out, *arguments],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            cwd=self.signals,
            env=os.environ | (env or {}),
            **options,
        )
        self._started.append(process)
        return process

    def until(self, condition):
        for _ in range(6000):
            if found := condition():
                return found
            for process in self._started:
                assert process.poll() is None, process.stdout.read()
            time.sleep(0.02)
        raise AssertionError("it never happened")

    def waiting(self, count=1):
        """The processes that have come to the waiting policy, once there are that many."""
        self.until(lambda: len(list(self.signals.glob("pid-*"))) >= count)
        return [int(path.name[4:]) for path in self.signals.glob("pid-*")]

    def release(self):
        (self.signals / "go").touch()

    def episodes(self):
        return len((self.signals / "episodes").read_text())

    def files(self):
        """The content of every finished run."""
        paths = self.out.glob("bies-*/**/*")
        return {path.relative_to(self.out): path.read_bytes() for path in paths if path.is_file()}

    def close(self):
        for process in self._started:
            process.kill()
            process.wait()
            process.stdout.close()


@pytest.fixture
def bench(tmp_path):
    made = Bench(tmp_path)
    yield made
    made.close()
