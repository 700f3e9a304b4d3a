"""A noisy black box in the standard library alone. The seed decides the season's weather."""

import json
import math
import random
import sys

RICHNESS = [6.0, 9.0]
FUEL = [0.5, 1.5]
DAMAGE = [0.6, 0.2]


def catches(effort, seed):
    weather = random.Random(seed)
    return [weather.uniform(0.8, 1.2) * rich * math.log1p(days) for rich, days in zip(RICHNESS, effort)]


def upper(fees, effort, seed):
    """Society's cost: fuel and damage to the stock, less the catch."""
    return sum(fuel * days + damage * days**2 for fuel, damage, days in zip(FUEL, DAMAGE, effort)) - sum(catches(effort, seed))


def lower(fees, effort, seed):
    """The fleet's cost: fuel and fees, less the catch."""
    return sum((fuel + fee) * days for fuel, fee, days in zip(FUEL, fees, effort)) - sum(catches(effort, seed))


for line in sys.stdin:
    request = json.loads(line)
    level = upper if request["level"] == "upper" else lower
    print(json.dumps({"id": request["id"], "value": level(request["x"], request["y"], request["seed"])}), flush=True)
