"""A black box for Zbo: one JSON request a line in, one reply a line out.

A seller sets two prices x, and buyers answer with the amounts y that suit them best.
If your costs are random, draw from random.Random(seed): equal seeds must give the same scenario.
"""

import json
import os
import sys

UNIT_COST = [1.0, 2.0]
WORTH = [6.0, 8.0]
APPETITE = 3.5
CONSTRAINED = False  # True goes with the constraints in problem.toml


def upper(x, y, seed):
    """The seller's cost: minus the profit."""
    return -sum((price - cost) * amount for price, cost, amount in zip(x, UNIT_COST, y))


def lower(x, y, seed):
    """The buyers' cost: what they pay, less what the goods are worth to them."""
    satiation = 0.5 * (y[0] ** 2 + y[1] ** 2 + y[0] * y[1])
    return satiation + sum((price - worth) * amount for price, worth, amount in zip(x, WORTH, y))


def constraints(level, x, y):
    """Each holds at 0 or below: the prices add up to 8 at most, and the amounts to the appetite."""
    return [x[0] + x[1] - 8] if level == "upper" else [y[0] + y[1] - APPETITE]


def respond(x, y, seed):
    """The buyers' best amounts, by projected gradient steps from y. Zbo asks only if follower is "solver" or "both"."""
    for _ in range(60):
        tea, coffee = WORTH[0] - x[0] - y[1] / 2, WORTH[1] - x[1] - y[0] / 2
        y = [max(0.0, tea), max(0.0, coffee)]
        if CONSTRAINED and sum(y) > APPETITE:
            tea = min(APPETITE, max(0.0, (tea - coffee + APPETITE) / 2))
            y = [tea, APPETITE - tea]
    return y


def reply(level, x, y, seed):
    if level == "respond":
        return respond(x, y, seed)
    cost = (upper if level == "upper" else lower)(x, y, seed)
    return [cost, *(constraints(level, x, y) if CONSTRAINED else [])]


if len(sys.argv) > 1:
    # With mode = "one-shot", the last argument is a file of x and then y.
    with open(sys.argv[-1]) as file:
        point, size = [float(word) for word in file.read().split()], int(os.environ["ZBO_X_SIZE"])
    print(*reply(os.environ["ZBO_LEVEL"], point[:size], point[size:], int(os.environ["ZBO_SEED"])))
else:
    for line in sys.stdin:
        request = json.loads(line)
        # Without the flush, Zbo would wait for an answer that sits in a buffer.
        print(*reply(request["level"], request["x"], request["y"], request["seed"]), flush=True)
