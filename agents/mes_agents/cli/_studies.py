"""`mes sweep` and `mes report`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mes_agents.cli._options import Jobs, Ray

_INTERRUPTED = 130  # the shell's status for Ctrl-C


@contextmanager
def resumable() -> Iterator[None]:
    """On Ctrl-C, say how to go on."""
    try:
        yield
    except KeyboardInterrupt:
        print("Stopped. Finished runs are kept: repeat the command to go on.", file=sys.stderr)
        sys.exit(_INTERRUPTED)


def sweep(
    study: Annotated[Path, Argument(metavar="STUDY.toml", help="The grids of runs.")],
    jobs: Jobs = None,
    ray: Ray = None,
    out: Annotated[Path | None, Option(help="The sweep's folder. Default: runs/STUDY.")] = None,
    quick: Annotated[bool, Option("--quick", help="Run the study's short form.")] = False,
) -> None:
    """Run a study's grid of environments, agents, settings and seeds. Repeat it to go on."""
    import mes_agents

    with resumable():
        done = mes_agents.sweep(study, out=out, jobs=jobs, ray=ray, quick=quick)
    counts = f"{len(done.finished)} finished, {len(done.skipped)} done before"
    print(f"{counts}, {len(done.failed)} failed, in {done.path}", flush=True)
    if done.failed:
        reasons = "".join(f"{name}: {reason}\n" for name, reason in done.failed.items())
        sys.exit(f"{reasons}Error: some runs failed. Repeat the command to try those again.")
    print(f"Next: mes report {done.path}")


def report(
    folders: Annotated[
        list[Path], Argument(metavar="DIR...", help="Runs, suites, sweeps, or folders of them.")
    ],
    out: Annotated[
        Path, Option(metavar="FILE.html", help="A new file, or an earlier report.")
    ] = Path("report.html"),
    baselines: Annotated[
        bool, Option(help="Show our results on the same problems beside yours.")
    ] = True,
) -> None:
    """Write one self-contained page, and CSV and LaTeX tables for a paper."""
    import mes_agents

    page = mes_agents.report(*folders, out=out, baselines=baselines)
    print(f"Page: {page}\nTables: {page.with_name(f'{page.stem}-tables')}")
