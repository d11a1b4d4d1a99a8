"""Each publication's claims beside our figures. `rule.py` gives every verdict."""

import pandas as pd

from documenting.claims import building, community, designs, pricing
from documenting.extras import Values


def tables(values: Values) -> Values:
    """A table of claims for each study, and the figures behind some of the building's."""
    studies = {
        "building": building.claims,
        "community": community.claims,
        "pricing": pricing.claims,
        "structure": designs.structure,
        "planning": designs.planning,
    }
    columns = ["The publication", "Measured here", "Agrees"]
    judged = {
        f"claims-{n}": pd.DataFrame(rows(values), columns=columns) for n, rows in studies.items()
    }
    return judged | {"bies-paper-settings": building.paper_settings(values)}
