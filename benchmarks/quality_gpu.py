"""The quality of each algorithm arranged for a GPU, beside that for a CPU. Both run on the CPU.

    python benchmarks/quality_gpu.py [ID ...]

Prints ratios of medians. Runs are kept under --out, so a second call goes on from there.
"""

import argparse
from pathlib import Path

import pandas as pd

import jmoead

# Disconnected; concave; multimodal with unequal scales; constrained.
PROBLEMS = {
    "zdt3": "zdt3",
    "dtlz2": {"id": "dtlz2", "n_obj": 3},
    "wfg4": {"id": "wfg4", "n_obj": 3},
    "tnk": "tnk",
}
# The other ids with a colon only recombine parts, and moead-du is moead-au.
IDS = [name for name in jmoead.algorithms.names() if ":" not in name and name != "moead-du"]
IDS.remove("moead-gp")  # It is for far smaller budgets.
IDS += ["moead-pbi:archive"]


def medians(platform, name, options):
    with jmoead.target(platform):
        runs = jmoead.study(
            problems=[PROBLEMS[name] for name in options.problems],
            algorithms=[name],
            pop_size=100,
            evaluations=options.evaluations,
            seeds=options.seeds,
            indicators=["hv", "igd"],
            figures=[],
            keep_x=False,
            out=options.out / platform / name.replace(":", "-"),
        )
    return runs.groupby("problem", sort=False)[["hv", "igd"]].median()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("ids", nargs="*", default=IDS, metavar="ID")
    parser.add_argument("--out", type=Path, default=Path("runs/quality_gpu"))
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=list(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--evaluations", type=int, default=100_000)
    options = parser.parse_args()
    rows = {}
    for name in options.ids:
        ratios = 100 * medians("cuda", name, options) / medians("cpu", name, options)
        rows[f"`{name}`"] = {at: f"{hv:.1f} / {igd:.0f}" for at, (hv, igd) in ratios.iterrows()}
        print(name, *rows[f"`{name}`"].values(), sep="  |  ", flush=True)
    print("\nHypervolume / IGD, as percentages of the CPU arrangement's\n")
    print(pd.DataFrame(rows).T.to_markdown())
