"""Solve the test days of the bundled buildings, for the file that ships with the package."""

import json
import os
import tempfile

import mes_data
from mes_envs.bies import _reference
from mes_envs.bies._problem import Building


def main() -> None:
    _reference.SHIPPED.write_text("{}")
    lines = []
    with tempfile.TemporaryDirectory() as os.environ["MES_GYM_CACHE"]:
        for data in mes_data.BUNDLED:
            building = Building(data, "test", None, "seasonal", 1)
            for episode in range(len(building.starts)):
                key, solution = building.optimum(building.tape(episode, episode).hours)
                points = [[round(kw, 8) + 0.0 for kw in hour] for hour in solution["set_points"]]
                lines.append(f'"{key}": {json.dumps(solution | {"set_points": points})}')
            print(data, flush=True)
    _reference.SHIPPED.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
