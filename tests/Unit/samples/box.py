"""A small bilevel problem whose minimum is at x = (2, 0.5), served with the fault that the first argument names."""

import json
import math
import os
import random
import signal
import subprocess
import sys
import time

fault = sys.argv[1]


def cost(level, x, y, seed):
    if level == "respond":
        return " ".join(map(repr, x[:1] if "short" in fault else x))
    if level == "upper":
        value = (x[0] - 1) ** 2 + (y[0] - 3) ** 2 + x[1] ** 2 + (y[1] - 1) ** 2
    else:
        value = math.sqrt(1 + (y[0] - x[0]) ** 2) + (y[0] - x[0]) ** 2 + 2 * (y[1] - x[1]) ** 2
    value *= -1 if fault == "negated" else 1
    return value + random.Random(seed).gauss(0, 0.3) * y[0] if "seeded" in fault else value


def constraints(level, x, y):
    """With these the minimum is at x = (1.5, 0.5), where the leader's constraint has a multiplier of 2."""
    if level == "upper":
        return [1 + x[0] ** 2 if "impossible" in fault else x[0] - 1.5], []
    return [y[0] - 10], [y[1] - x[1]]


def whole_reply(level, x, y, request_id):
    value, (inequalities, equalities) = cost(level, x, y, 0), constraints(level, x, y)
    if "tagged" in fault:
        return json.dumps(dict(id=request_id, value=value, constraints=inequalities, equalities=equalities))
    return " ".join(map(repr, [value, *inequalities, *equalities]))


def note(name, text):
    with open(name, "a") as log:
        log.write(f"{text}\n")


def leave_a_child(escapes=False):
    note("pids", subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"], stdin=subprocess.DEVNULL, start_new_session=escapes).pid)


def show(value, request_id):
    forms = {
        "fortran": f"   {value:.16E}  \r".replace("E", "D"),
        "comma": f"{value:.6f}".replace(".", ","),
        "tagged": f'12\n{{"id": {request_id}, "value": {value!r}}}',
        "wrong-id": f'{{"id": {request_id + 5}, "value": {value!r}}}',
        "twice": f"{value!r}\n{value!r}",
        "chatter": f"step 3 of 7, residual 0.5\n\n{value!r}\ndone",
        "endless": "1" * 2_000_000,
    }
    if fault == "slow-logger":
        if request_id == 1:
            print(42, flush=True)
        time.sleep(0.4)
    print(forms.get(fault, repr(value)), flush=fault != "unflushed")


if "one-shot" in fault:
    numbers = [float(word) for word in open(sys.argv[-1]).read().split()]
    note("folders", f"{os.environ['ZBO_WORKER']} {os.path.dirname(sys.argv[-1])}")
    print("starting up")
    point = os.environ["ZBO_LEVEL"], numbers[:2], numbers[2:]
    print(whole_reply(*point, 0) if "limits" in fault else cost(*point, int(os.environ["ZBO_SEED"])))
    sys.exit(int(os.path.exists("refuse")))

note("pids", os.getpid())
if fault in ("chatter", "banner"):
    print("Simulator 2.1, ready" if fault == "chatter" else "42", flush=True)
if fault == "parent":
    leave_a_child()
    leave_a_child(escapes=True)
if os.environ.get("BROKEN"):
    sys.exit("no module named simulator")
if fault == "unflushed":
    sys.stdout.reconfigure(write_through=False, line_buffering=False)

for calls, line in enumerate(sys.stdin, 1):
    request = json.loads(line)
    if "logged" in fault:
        note("calls", os.getpid())
    if "slow" in fault:
        time.sleep(0.002)
    if fault == "flood":
        sys.stderr.write("x" * 100_000 + "\n")
    if fault == "broken" or (fault == "mortal" and calls == 40):
        sys.exit("licence server not found")
    if fault == "hangs" and calls == 30 and not os.path.exists("hung"):
        note("hung", "")
        leave_a_child()
        time.sleep(60)
    if fault == "crashes" and calls == 10 and not os.path.exists("crashed"):
        note("crashed", "")
        leave_a_child()
        leave_a_child(escapes=True)
        os._exit(3)
    if fault == "raises" and calls == 7 and not os.path.exists("raised"):
        note("raised", "")
        raise ValueError("bad price")
    if fault == "catches" and calls == 7:
        print(json.dumps(dict(id=request["id"], error="mesh failed")), flush=True)
        continue
    if "waits" in fault and calls == 12 and os.path.exists("wait"):
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            note("waiting", os.getpid())
            while os.path.exists("wait"):
                time.sleep(0.01)
        except KeyboardInterrupt:
            note("signalled", "")
            print(-1000.0, flush=True)
            continue
    if "walled" in fault and request["x"][0] > 1.5:
        print("nan", flush=True)
        continue
    while os.environ.get("STUCK") and calls > 20:
        time.sleep(1)
    if fault in ("upper", "lower") and request["level"] != fault:
        sys.exit("asked for the other level")
    if request["level"] == "respond":
        print(json.dumps(dict(id=request["id"], y=request["x"])) if "tagged" in fault else cost("respond", request["x"], [], 0), flush=True)
        continue
    if fault == "solver-tagged":
        print(12, flush=True)
        print(json.dumps(dict(id=request["id"], value=cost(request["level"], request["x"], request["y"], 0))), flush=True)
        continue
    if "limits" in fault:
        print(whole_reply(request["level"], request["x"], request["y"], request["id"]), flush=True)
        continue
    show(cost(request["level"], request["x"], request["y"], request["seed"]), request["id"])

if fault == "tidy":
    time.sleep(0.3)
    note("tidied", "")
