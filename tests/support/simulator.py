"""An outside program for `mfgp run` and `mfgp search`. It logs each call, and its first argument says what to do."""

import json
import os
import subprocess
import sys
import time

log, mode, *values = sys.argv[1:]
with open(log, "a", encoding="utf-8") as calls:  # noqa: PTH123
    calls.write(json.dumps([mode, *values]) + "\n")
if mode == "hang" and not os.path.exists(log + ".go"):  # noqa: PTH110
    child = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(600)"], start_new_session=True)
    with open(log + ".pids", "a", encoding="utf-8") as pids:  # noqa: PTH123
        pids.write(f"{os.getpid()} {child.pid} ")
    time.sleep(600)
if mode == "crash":
    sys.exit("=the mesh is broken")
staff = float(values[0])
print("starting")
if mode in ("spt", "fifo", "hang"):
    print(json.dumps({"cost": 20 * staff, "wait": (52 if mode == "fifo" else 36) / staff}), end="\n\n")
else:
    print({"lone": staff + int(values[-1]) % 100 / 1000, "nan": '{"cost": 1, "wait": NaN}'}.get(mode, "all done"))
