"""What may befall a sweep loses no finished run, and corrupts none."""

import os
import signal
import sys

import pandas as pd
import pytest

import mes_agents

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
COUNTED, WAITING = 'agent = "mine:counted"\nseeds = 2', 'agent = "mine:waiting"'
TEST_DAYS = 2


def gone(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return True
    return False


@pytest.mark.parametrize("blow", ["SIGINT", "SIGKILL"])
def test_a_stopped_sweep_keeps_its_runs_ends_its_workers_and_goes_on(bench, blow):
    study = bench.study(COUNTED, WAITING)
    process = bench.start("--jobs", "1", preexec_fn=lambda: signal.signal(2, signal.SIG_DFL))
    (worker,) = bench.waiting()
    before = bench.files()
    process.send_signal(getattr(signal, blow))
    output = process.communicate(timeout=60)[0]  # which returns once the worker has ended too
    assert "Traceback" not in output and " left" in output
    if blow == "SIGINT":
        assert process.returncode == 130 and "repeat the command" in output and gone(worker)
    assert len(before) == 2 and bench.files() == before

    bench.release()
    again = mes_agents.sweep(study, out=bench.out, jobs=1, progress=False)
    assert (len(again.skipped), len(again.finished), again.failed) == (2, 1, {})
    assert bench.episodes() == 2 * TEST_DAYS and before.items() < bench.files().items()
    assert len(pd.read_csv(bench.out / "tables" / "study" / "runs.csv")) == 3


def test_a_killed_workers_run_starts_again(bench):
    bench.study(WAITING, COUNTED)
    process = bench.start("--jobs", "1")
    os.kill(*bench.waiting(), signal.SIGKILL)
    bench.waiting(2)
    bench.release()
    output = process.communicate(timeout=60)[0]
    assert process.returncode == 0 and "lost its worker" in output
    assert "3 finished, 0 done before, 0 failed" in output


def test_failed_runs_are_reported_and_the_rest_goes_on(bench):
    misspelt = 'agent = "naive"\nsettings = { battery.capacity = 1 }'
    bench.study('agent = ["mine:faulty", "mine:fatal"]', misspelt, COUNTED)
    process = bench.start("--jobs", "2")
    output = process.communicate(timeout=120)[0]
    assert process.returncode == 1 and "2 finished, 0 done before, 3 failed" in output
    assert all(cause in output for cause in ("ZeroDivisionError", "status 7", "capacity_kwh"))
    assert len(bench.files()) == 2


def test_two_sweeps_on_one_folder_share_the_work(bench):
    bench.study(f"{WAITING}\nseeds = 2", 'agent = "mine:counted"\nseeds = 6')
    both = [bench.start("--jobs", "1") for _ in range(2)]
    bench.waiting(2)  # each now holds a run
    bench.release()
    outputs = [process.communicate(timeout=120)[0] for process in both]
    finished = [int(output.partition(" finished,")[0].split()[-1]) for output in outputs]
    assert [process.returncode for process in both] == [0, 0]
    assert sum(finished) == 8 and min(finished) >= 1 and bench.episodes() == 6 * TEST_DAYS
    assert len(pd.read_csv(bench.out / "tables" / "study" / "runs.csv")) == 8


def test_a_full_disk_fails_the_run_that_meets_it_and_no_other(bench):
    import resource

    def fill():  # no file may grow past the table's size, and so no checkpoint fits
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    first = mes_agents.sweep(bench.study(COUNTED), out=bench.out, jobs=1, progress=False)
    before = bench.files()
    learner = 'env = "rtpdr"\ndata = "apartment"\nagent = "maql"\nsteps = 48'
    study = bench.study(COUNTED, learner, 'agent = "naive"')
    # Numba cannot store what it compiles on a full disk, so the learner runs once before.
    spare = mes_agents.sweep(study, out=bench.signals / "spare", jobs=1, progress=False)
    process = bench.start("--jobs", "1", preexec_fn=fill)
    output = process.communicate(timeout=120)[0]
    assert process.returncode == 1 and "Make room" in output and "Traceback" not in output
    assert "1 finished, 2 done before, 1 failed" in output and not list(bench.out.glob("rtpdr-*"))
    assert before.items() < bench.files().items()

    last = mes_agents.sweep(study, out=bench.out, jobs=1, progress=False)
    (name,) = last.finished
    assert set(first.finished) < set(last.skipped) and not last.failed
    assert (bench.out / name / "best.npz").read_bytes() == (
        spare.path / name / "best.npz"
    ).read_bytes()
