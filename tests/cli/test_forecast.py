import json
from pathlib import Path

import pytest
from matplotlib.image import imread

from helpers import FIXTURES, days

TINY = "--set hidden_size=4 --set epochs=1 --set batches_per_epoch=2 --set cross_fit=never"


def test_train_evaluate_and_explain_on_own_data(mes):
    days(28)[["heat_kw", "temperature_c"]].to_csv("month.csv")
    output, status = mes(f"forecast train tft --data month.csv --series heat_kw {TINY}")
    folder = Path("runs/forecast-tft-seed0")
    assert status == 0 and "Coverage" in output and f"forecast={folder}/forecasts.npz" in output
    assert imread(folder / "forecast-test.png").std() > 0

    scores = json.loads(mes(f"forecast evaluate {folder} --json")[0])["heat_kw"]
    assert [row["horizon"] for row in scores["by_horizon"]] == list(range(1, 25))
    assert scores["by_horizon"][0]["mae"] < scores["mae"] < scores["rmse"]
    of_file = mes(f"forecast evaluate {folder}/forecasts.npz --data month.csv --json")[0]
    assert json.loads(of_file)["heat_kw"] == scores
    baseline = json.loads(mes(f"forecast evaluate {folder} --split val --json")[0])["heat_kw"]
    assert baseline["mae"] != scores["mae"] and baseline["training_mae"] == scores["training_mae"]

    assert "surprise" in mes(f"forecast explain {folder} --json")[0]
    assert mes(f"forecast explain {folder}")[1] == 0
    assert imread(folder / "explanation-test.png").std() > 0


def test_the_shipped_tft_explains_the_past_week(mes):
    days(9).to_csv("nine.csv")
    explained = json.loads(mes("forecast explain tft --data nine.csv --split all --json")[0])
    for parts in explained.values():
        assert [sum(shares.values()) for shares in parts.values()] == pytest.approx([1] * 3, 1e-4)
        assert list(parts["attention"]) == [str(hour) for hour in range(-168, 0)]
        assert "temperature_c" in parts["encoder"] and "temperature_c" not in parts["decoder"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train tft --data site.csv", "Too little history"),
        ("train gpt", "tft, lstm, seasonal"),
        ("train seasonal --set epochs=1", "no settings"),
        ("evaluate nowhere", "not a forecaster"),
        ("evaluate site.csv", "not a forecast file"),
        ("evaluate lstm --split tset", "split"),
        ("evaluate tft --picture site.csv", "already exists"),
        (f"evaluate {FIXTURES}/forecaster-format-1/forecasts.npz", "--data"),
        ("explain lstm", "Only a TFT"),
    ],
)
def test_bad_input_ends_with_one_message(mes, line, message):
    assert message in mes(f"forecast {line}")[1]
    assert [path.name for path in Path().iterdir()] == ["site.csv"]
