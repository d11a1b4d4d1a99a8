import sys

import pytest

import mes_cli
from helpers import days


@pytest.fixture
def mes(tmp_path, monkeypatch, capsys):
    """Runs the command in an empty folder, and returns its output and its status or message."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    days(6).to_csv("site.csv")

    def run(line):
        monkeypatch.setattr(sys, "argv", ["mes", *line.split()])
        with pytest.raises(SystemExit) as end:
            mes_cli.main()
        return capsys.readouterr().out, end.value.code

    return run
