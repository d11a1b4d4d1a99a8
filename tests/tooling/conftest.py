import sys

import pytest

import mes_cli


@pytest.fixture
def mes(tmp_path, monkeypatch, capsys):
    """Runs the command in an empty folder, and returns its output and its status or message."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(line):
        monkeypatch.setattr(sys, "argv", ["mes", *line.split()])
        with pytest.raises(SystemExit) as end:
            mes_cli.main()
        return capsys.readouterr().out, end.value.code

    return run
