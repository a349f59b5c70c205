"""Drives an external program through files, with timeouts, a checkpoint and a live plot.

    python examples/external_program/optimize.py

Open heat_sink/front.png to watch. Stop it in any way and start it again: it goes on.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import jmoead
from jmoead import variables as v

SOLVER = [sys.executable, str(Path(__file__).resolve().with_name("solver.py"))]
FOLDER = Path("heat_sink")


def simulate(design):
    case = Path(tempfile.mkdtemp(prefix="case_", dir=FOLDER))
    (case / "input.json").write_text(json.dumps({name: x.item() for name, x in design.items()}))
    subprocess.run(SOLVER, cwd=case, check=True, capture_output=True)
    output = json.loads((case / "output.json").read_text())
    values = jmoead.Evaluation((output["resistance"], output["mass"]), 1 - output["gap"])
    return values, {"case": case}


problem = jmoead.Problem(
    simulate,
    variables={"diameter": v.Real(1, 5), "height": v.Real(10, 60), "rows": v.Integer(5, 16)},
    host=True,
    has_aux=True,
    objective_names=["K/W", "grams"],
    constraint_names=["gap of 1 mm"],
    version=1,  # Raise it when the solver changes.
)


def draw(result):
    figure = Figure()
    jmoead.plot.front(result, ax=figure.add_subplot()).set_title(f"{result.evaluations} cases")
    figure.savefig(FOLDER / "front.png")


def main(evaluations=80, workers=4):
    FOLDER.mkdir(exist_ok=True)
    return jmoead.minimize(
        problem,
        evaluations=evaluations,
        workers=workers,
        asynchronous=True,
        timeout=20,
        catch=subprocess.CalledProcessError,
        checkpoint=FOLDER / "run.npz",
        callback=draw,
    )


if __name__ == "__main__":
    result = main()
    print(result.trials().status.value_counts().to_string())
    print(result.to_frame().round(2).to_string())
