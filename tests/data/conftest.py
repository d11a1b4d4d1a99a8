import pytest

import mes_data


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """Imports lines of text as `export.csv`, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(lines, *columns, code_page="utf-8", **options):
        (tmp_path / "export.csv").write_bytes(("\n".join(lines) + "\n").encode(code_page))
        return mes_data.import_files("export.csv", columns or ["electricity=load:kW"], **options)

    return run
