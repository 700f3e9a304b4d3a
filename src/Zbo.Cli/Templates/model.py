"""A black box for Zbo: one JSON request a line in, one number a line out.

A seller sets two prices x, and buyers answer with the amounts y that suit them best.
If your costs are random, draw from random.Random(seed): equal seeds must give the same scenario.
"""

import json
import sys

UNIT_COST = [1.0, 2.0]
WORTH = [6.0, 8.0]


def upper(x, y, seed):
    """The seller's cost: minus the profit."""
    return -sum((price - cost) * amount for price, cost, amount in zip(x, UNIT_COST, y))


def lower(x, y, seed):
    """The buyers' cost: what they pay, less what the goods are worth to them."""
    satiation = 0.5 * (y[0] ** 2 + y[1] ** 2 + y[0] * y[1])
    return satiation + sum((price - worth) * amount for price, worth, amount in zip(x, WORTH, y))


for line in sys.stdin:
    request = json.loads(line)
    level = upper if request["level"] == "upper" else lower
    # Without the flush, Zbo would wait for an answer that sits in a buffer.
    print(level(request["x"], request["y"], request["seed"]), flush=True)
