"""Optimise one problem with one algorithm, over one seed or many.

jmoead run zdt1
jmoead run uf1 --algorithm moead-ira --pop-size 300 --evaluations 300000 --seeds 30 --out runs/uf1
jmoead run design.py:beam --set de_scale=0.7 --algorithm moead-de --checkpoint beam.ckpt

With no true front and no --ref, the hypervolume is scaled by the call's own front, and cannot be
compared with another call's. A noisy or paused run, or a JAX function's that resumes in its last
quarter, does not say what that gained.

A run in --out stays in place if the same command goes on from it, also with a larger budget, or
repeats its result. Otherwise it moves to earlier/N; give that folder as --out to go on with it.
"""

import argparse
import hashlib
import os
import re
import sys
from typing import Any

import jax
import numpy as np

from jmoead import loading
from jmoead.cli import _gain, _machine, _outputs, _scores
from jmoead.cli._folder import RESULT, Folder
from jmoead.cli._parser import count, given, point, setting, words
from jmoead.core import interrupts
from jmoead.errors import InputError, first_line
from jmoead.io.files import PathLike, as_path
from jmoead.problem.problem import Problem
from jmoead.results.result import Result
from jmoead.results.scoring import Scorer, indicator_id
from jmoead.running.minimize import minimize

_SETTINGS = ("pop_size", "batch_size", "n_neighbors", "de_scale", "crossover_rate", "normalize")
_PASSED_ON = ("seed", "seeds", "records", "checkpoint_seconds", "progress", "same_function")
_LIMITS = ("stop_after", "max_seconds", "patience")
_CALLING = ("workers", "asynchronous", "timeout", "catch")
# A command that differs only in these goes on with the same run.
_INCIDENTAL = (
    *("main", "out", "progress", "checkpoint", "checkpoint_seconds", "same_function"),
    *("stop_after", "max_seconds", "workers", "cores", "no_cache"),
)
_DEFAULT_INDICATORS = ("igd", "igd_plus", "hv")
_MOST_LISTED_SEEDS = 10**6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("problem", metavar="PROBLEM", help="an id from `jmoead list`, or file.py:name")
    add("-a", "--algorithm", default="auto", metavar="NAME", help="likewise (default: auto)")
    add(
        "-e", "--evaluations", type=count, default=30_000, metavar="N", help="for each seed (30000)"
    )
    add("--seeds", type=_seeds, metavar="N", help="how many runs, or which: 3,5,10-19")
    add("--seed", type=count, metavar="S", help="the seed of a single run (default: 0)")
    add(
        "--aspiration",
        type=point,
        action="append",
        metavar="F1,F2",
        help="search near these objective values; may be repeated",
    )
    add("-o", "--out", metavar="DIR", help="gets the result, its tables, a plot and explore.html")
    add("--progress", action=argparse.BooleanOptionalAction, help="a bar (default: on a terminal)")

    add = parser.add_argument_group(
        "algorithm (`jmoead list NAME` gives the defaults)"
    ).add_argument
    add("--pop-size", type=count, metavar="N", help="the population's size")
    add(
        "--batch-size",
        type=_batch_size,
        metavar="N",
        help="children made at once (on a GPU: a generation), or auto",
    )
    add("--n-neighbors", type=count, metavar="N", help="the neighbourhood's size")
    add("--de-scale", type=float, metavar="F", help="differential evolution's scale")
    add("--crossover-rate", type=float, metavar="CR", help="from 0 to 1")
    add("--normalize", action=argparse.BooleanOptionalAction, help="search on scaled objectives")
    add(
        "--set",
        type=setting,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="any other setting, such as scalarizing=pbi; may be repeated",
    )
    _scores.add_problem_arguments(parser)

    add = _scores.add_arguments(parser, "igd,igd_plus,hv, or hv with no known front").add_argument
    add(
        "--history",
        type=words,
        nargs="?",
        const=[],
        metavar="LIST",
        help="record indicators during the run, for history.csv and history.png (default: igd)",
    )
    add("--records", type=count, metavar="N", help="how many times to record them (default: 50)")

    add = parser.add_argument_group("long runs").add_argument
    add(
        "--checkpoint",
        metavar="FILE",
        help="written as the run goes, and resumed from (with host=True: one in --out)",
    )
    add(
        "--same-function",
        action="store_true",
        default=None,
        help="resume although the function was edited, since its stored values still hold",
    )
    add("--checkpoint-seconds", type=float, metavar="S", help="between writes (default: 60)")
    add("--stop-after", type=count, metavar="N", help="pause after this many evaluations")
    add("--max-seconds", type=float, metavar="S", help="pause after this much time")
    add("--patience", type=count, metavar="N", help="stop after N evaluations without progress")

    add = parser.add_argument_group("problems with host=True").add_argument
    add("--workers", type=count, metavar="N", help="how many processes evaluate it")
    add("--asynchronous", action="store_true", default=None, help="no worker waits for another")
    add("--timeout", type=float, metavar="S", help="seconds after which an evaluation has failed")
    add("--catch", type=words, metavar="LIST", help="exceptions that count as a failed evaluation")
    _machine.add_arguments(parser)


def main(args: argparse.Namespace) -> int:
    folder = None if args.out is None else Folder(as_path(args.out), args.checkpoint)
    _machine.set_up(args)
    problem = _scores.problem_from(args)
    algorithm = loading.load_algorithm(args.algorithm, dict(args.set) | given(args, _SETTINGS))
    if not problem.host:
        _machine.tell_of_an_unused_card()
    front, front_name = _scores.reference_front(
        args, problem, problem.n_obj, problem.objective_names or ()
    )
    names = _scores.chosen_indicators(args, ["hv"] if front is None else _DEFAULT_INDICATORS)
    _check_scoring(args, names, problem)
    options = given(args, (*_PASSED_ON, *_LIMITS, *_CALLING, "aspiration"))
    if not problem.host and (flags := [name for name in _CALLING if name in options]):
        raise InputError(f"--{flags[0]} is for problems with host=True; JAX uses --cores")
    if args.catch:
        options["catch"] = _exception_classes(args.catch, args.problem)
    options["history"] = _history(args, problem, front, front_name)
    glimpse = _gain.glimpse_for(args.evaluations)
    if not (problem.host or problem.noisy):
        options["callback"] = glimpse

    def search(checkpoint: PathLike | None) -> Result:
        return minimize(
            problem, algorithm, evaluations=args.evaluations, checkpoint=checkpoint, **options
        )

    def report(result: Result) -> None:
        result = result if problem.host else jax.device_get(result)
        if folder is not None:
            # First of all, so that nothing that follows can lose the work.
            folder.keep(_with_command(result, args), reports_follow=True)
        scores = _print_report(result, args, names, front, front_name)
        gain = _gain.line(result, glimpse)
        _outputs.print_outcome(result, gain, (folder or args).checkpoint, args.workers)
        if folder is not None:
            _outputs.write(folder.path, result, scores, front if args.front else problem)
            print(f"Wrote {', '.join(folder.names())} in {folder.path}")
            for aside in folder.moved:
                print(f"The run that was there is now in {aside}")

    if folder is not None and not problem.host:
        _outputs.load_writers_meanwhile()
    try:
        if folder is not None and problem.host and args.checkpoint is None:
            result = folder.resume(search)
        else:
            result = search(args.checkpoint)
    except interrupts.STOPS as stop:
        if (partial := getattr(stop, "partial_result", None)) is not None:
            report(partial)
            # Its notes tell a program's author where the result is.
            stop.__notes__ = []
        raise
    except Exception as error:
        return _after_failure(error, args, folder)
    report(result)
    return 0 if result.valid.any() else 1


def _with_command(result: Result, args: argparse.Namespace) -> Result:
    """The result with a digest of the command, which shows none of the user's paths."""
    flags = sorted(item for item in vars(args).items() if item[0] not in _INCIDENTAL)
    return result.with_info(command=hashlib.sha256(repr(flags).encode()).hexdigest()[:16])


def _print_report(
    result: Result,
    args: argparse.Namespace,
    names: list[str],
    front: Any,
    front_name: str,
) -> dict[str, np.ndarray]:
    """Prints the heading and the scores, and returns each indicator's values over the seeds."""
    n_obj, reference = result.outline.n_obj, front
    if front is None:
        reference = result._flat(result.f)[result._non_dominated_rows(None)]
        front_name = "the joint front of all runs" if result.f.ndim > 2 else "the run's own front"
    _outputs.print_heading(result)
    scorers = []
    if len(reference) or (names == ["hv"] and args.ref is not None and not args.scale):
        scorers = _scores.scorers(args, names, reference, front_name, n_obj)
    values, errors = _scores.measure(scorers, result.f, result.feasible, result.outline.maximize)
    values = {name: np.ravel(found) for name, found in values.items()}
    if scorers:
        _scores.print_table(scorers, values, n_obj, errors)
        print()
    return values


def _check_scoring(args: argparse.Namespace, names: list[str], problem: Problem) -> None:
    """Scores a stand-in where flags could be wrong, so that no run is spent to find that out."""
    n_obj = problem.n_obj or _scores.n_obj_of_points(args) or 2
    scorers = _scores.scorers(args, names, np.eye(n_obj), "the front", n_obj)
    if args.ideal is not None:
        scorers[0].of_points(np.zeros((0, n_obj)), maximize=problem.maximize)


def _history(
    args: argparse.Namespace, problem: Problem, front: Any, front_name: str
) -> list[Scorer] | None:
    if args.history is None:
        if args.records is not None:
            raise InputError("--records needs --history")
        return None
    names = [*dict.fromkeys(map(indicator_id, args.history))] or ["hv" if front is None else "igd"]
    if front is None:
        _scores.check_scorable_without_front(args, names, "--history")
    return _scores.scorers(args, names, front, front_name, problem.n_obj, on_device=True)


def _exception_classes(names: list[str], spec: str) -> tuple[Any, ...]:
    """Built-in ones, those of the problem's file, or `module.Name`."""
    import pydoc

    own = loading.globals_of(loading.split(spec)[0]) if loading.names_a_file(spec) else {}
    found = [own.get(name) or pydoc.locate(name) for name in names]
    for name, kind in zip(names, found, strict=True):
        if not (isinstance(kind, type) and issubclass(kind, Exception)):
            raise InputError(
                f"--catch: {name!r} is no exception; give names such as RuntimeError or "
                "subprocess.CalledProcessError"
            )
    return tuple(found)


def _after_failure(error: Exception, args: argparse.Namespace, folder: Folder | None) -> int:
    """Keeps the work so far, and reports an error of the user's code in one line."""
    if isinstance(error, InputError) and error.about == "same_function":
        message = str(error).replace("same_function=True", "--same-function")
        if args.checkpoint is None:
            message = message.replace("another checkpoint", "another --out")
        raise InputError(message) from None
    kept, partial = "", getattr(error, "partial_result", None)
    if folder is not None and partial is not None:
        folder.keep(_with_command(partial, args), reports_follow=False)
        kept = f"; the work so far is in {folder.path / RESULT}"
    if folder is not None and folder.moved:
        kept += f"; the run that was there is now in {folder.moved[-1]}"
    specs = filter(loading.names_a_file, (args.problem, args.algorithm))
    lines = (loading.describe_failure(error, loading.split(spec)[0]) for spec in specs)
    line = next(filter(None, lines), None)
    if line is None and partial is not None and isinstance(error, InputError):
        # A run that had begun has failed, which is no bad input.
        line = first_line(error)
    if line is None or os.environ.get("JMOEAD_TRACEBACK"):
        raise error
    print(f"jmoead: error: {line}{kept}", file=sys.stderr)
    return 1


def _seeds(text: str) -> int | list[int]:
    """A count, or a list of seeds and ranges."""
    if "," not in text and not re.fullmatch(r"\d+(-|\.\.)\d+", text):
        return count(text)
    seeds: list[int] = []
    for word in words(text):
        span = re.fullmatch(r"(0|[1-9]\d*)(?:(?:-|\.\.)(\d+))?", word)
        if not span or not 0 <= int(span[2] or span[1]) - int(span[1]) < _MOST_LISTED_SEEDS:
            raise argparse.ArgumentTypeError(f"{word!r} is not a seed or a range such as 10-19")
        seeds += range(int(span[1]), int(span[2] or span[1]) + 1)
    if len(set(seeds)) < len(seeds):
        raise argparse.ArgumentTypeError(f"{text!r} names a seed twice")
    return seeds


def _batch_size(text: str) -> int | str:
    return text if text == "auto" else count(text)
