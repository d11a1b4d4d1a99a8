"""A campus that cannot work gets one message, which names the cause."""

import gymnasium as gym
import pytest

from helpers import days

CAMPUS = "MES/Campus-v0"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"config": {"buildings.flats_a.bus": 99}}, "buildings.flats_a.bus is 99"),
        ({"config": {"buildings.works_b.heat_consumer": 8}}, "works_b.heat_consumer is 8"),
        ({"config": {"plant.gas_junction": 7}}, "plant.gas_junction is 7"),
        ({"config": {"plant.gas_junction": None}}, "plant: Its site trades gas. Give it a gas_j"),
        ({"config": {"buildings.flats_a.heat_consumer": 1}}, "flats_a and school_a share"),
        ({"config": {"buildings.flats_a.site": "bilding"}}, "Did you mean 'building'"),
        ({"data": [days(14), days(14, first=10)]}, "share no week. They run from 2021-03-01"),
        (
            {"config": {"buildings.flats_a.mean_kw.electricity": 200}},
            "No dispatch can serve this campus.*unserved load at flats_a",
        ),
        ({"control": "locale"}, "Did you mean 'local'"),
        ({"reward": "selfish"}, "shared"),
        ({"campus": "nowhere.toml"}, "campus must be 'default', a TOML file"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        gym.make(CAMPUS, **{"data": days(14)} | arguments)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format_version = 2", "later format.*Upgrade"),
        ('power_network = "grid.json"', "grid.json does not exist"),
        ('power_network = "campus.toml"', "is no JSON file of a net"),
        ("buildings = 3", "buildings must be a table"),
        ("[buildings]\nhouse = { bus = 4 }", "No building has district heat"),
        ("budgett = 3", "Did you mean 'budget'"),
    ],
)
def test_bad_files(text, message, tmp_path):
    (tmp_path / "campus.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        gym.make(CAMPUS, campus=tmp_path)
