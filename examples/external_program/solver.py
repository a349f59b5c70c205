"""Stands for a program of your own: it reads input.json and writes output.json, in its folder.

It sizes a pin-fin heat sink. Like many solvers, it rejects some designs and hangs on others.
"""

import json
import math
import sys
import time
from pathlib import Path

design = json.loads(Path("input.json").read_text())
height, diameter, rows = design["height"], design["diameter"], design["rows"]
gap = 60 / rows - diameter
if gap <= 0:
    sys.exit("the pins overlap")
if gap < 0.05:
    time.sleep(3600)
transfer = 25 * gap / (gap + 2) * (3 / diameter) ** 0.4
reach = math.sqrt(4 * transfer / (200 * diameter / 1000)) * height / 1000
area = rows**2 * math.pi * diameter * height / 1e6 * math.tanh(reach) / reach
output = {
    "resistance": 1 / (transfer * area),
    "mass": 2.7e-3 * (60**2 * 3 + rows**2 * math.pi * diameter**2 / 4 * height),
    "gap": gap,
}
Path("output.json").write_text(json.dumps(output))
