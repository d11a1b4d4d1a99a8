"""Single BIES and ICES environments against other projects', each in its own process."""

import contextlib
import math
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks import venvs
from benchmarks.contenders import hourly
from benchmarks.peer_envs import PEERS
from benchmarks.timing import Effort, Figure, Timer, interleaved, ratio

OURS = ("BIES", "ICES")
_PATIENCE_S = 600  # on first use, CogenEnv reads years of spreadsheets


class Worker:
    """A process that runs `peer_envs.serve`. If it fails, `failure` says why and rates are NaN."""

    def __init__(self, command: list[str], cleanup: contextlib.ExitStack) -> None:
        self.failure = ""
        self._log = cleanup.enter_context(tempfile.TemporaryFile("w+", errors="replace"))  # noqa: SIM115
        pipe, scripts = subprocess.PIPE, Path(__file__).parents[1]
        self._process = cleanup.enter_context(
            subprocess.Popen(command, 0, None, pipe, pipe, self._log, cwd=scripts)
        )
        cleanup.callback(self._process.kill)
        self.version = self._ask()

    def __call__(self) -> float:
        return float(self._ask() or "nan")

    def _ask(self) -> str:
        process, answer = self._process, ""
        assert process.stdin and process.stdout
        watchdog = threading.Timer(_PATIENCE_S, process.kill)
        watchdog.start()
        try:
            with contextlib.suppress(OSError):  # it has ended
                process.stdin.write(b"\n")
                answer = process.stdout.readline().decode().strip()
            if not answer:
                code = process.wait()
                self._log.seek(0)
                self.failure = f"exit code {code}: {venvs.last_line(self._log.read())}"
        finally:
            watchdog.cancel()
        return answer


def measure(effort: Effort) -> Iterator[Figure]:
    """A peer that cannot be installed or run gets the cause in place of its figures."""
    workers: dict[str, Worker] = {}
    with contextlib.ExitStack() as cleanup:
        for name, peer in PEERS.items():
            try:
                python = venvs.python_of(peer.package, install=not effort.quick)
                command = [str(python), "-E", "-m", "benchmarks.peer_envs", name]
                workers[name] = Worker(command, cleanup)
            except (RuntimeError, OSError) as error:
                yield Figure(name, "failure", note=str(error))
        ours: dict[str, Timer] = {name: hourly(f"MES/{name}-v0", 1, effort) for name in OURS}
        rates = interleaved({**ours, **workers}, effort)
    for name, worker in workers.items():
        if any(map(math.isnan, rates[name])):
            yield Figure(name, "failure", note=worker.failure)
            continue
        yield Figure(name, "version", note=worker.version)
        yield Figure(name, "steps a second", median(rates[name]))
        for our in OURS:
            yield Figure(name, f"{our} over it", ratio(rates[our], rates[name]))
