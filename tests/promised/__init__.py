"""What the promise tests need to know about each environment. Every id must have an entry.

`PYTHONPATH=tests python -m promised` records the trajectory of an id that has none yet.
"""

from promised.bies import BUILDING
from promised.campus import CAMPUS
from promised.design import CAPACITY, STRUCTURE
from promised.hub import HUB
from promised.ices import COMMUNITY
from promised.rtpdr import PRICING

PROMISED = {
    "MES/BIES-v0": BUILDING,
    "MES/ICES-v0": COMMUNITY,
    "MES/RTPDR-v0": PRICING,
    "MES/Hub-v0": HUB,
    "MES/Campus-v0": CAMPUS,
    "MES/StructureSearch-v0": STRUCTURE,
    "MES/CapacityPlanning-v0": CAPACITY,
}
