"""A follower's solver that reads its request by name. Soup above a price of 8 finds no buyer at all."""

import json
import os
import sys


def answer(level, named, y):
    if level == "upper":
        return {"value": -named["price"] * y[0]}
    if named["dish"] == "soup" and named["price"] > 8:
        return {"infeasible": True}
    return {"y": [(6 + 4 * named["size"] if named["dish"] == "pie, hot" else 9) - named["price"]]}


if "ZBO_NAMED" in os.environ:
    numbers = [float(word) for word in open(sys.argv[-1]).read().split()]
    reply = answer(os.environ["ZBO_LEVEL"], json.loads(os.environ["ZBO_NAMED"]), numbers[-1:])
    print("infeasible" if "infeasible" in reply else reply.get("value", reply.get("y", [0])[0]))
else:
    for line in sys.stdin:
        request = json.loads(line)
        print(json.dumps({"id": request["id"], **answer(request["level"], request["named"], request["y"])}), flush=True)
