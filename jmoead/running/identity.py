"""What a checkpoint records of its call, and the one test of whether a later call is the same."""

import json
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jmoead.algorithms.registry import recipe_of
from jmoead.changes.identity import DEFAULTS, difference, identity
from jmoead.changes.machine import processor
from jmoead.changes.program import tracer
from jmoead.core.warning import warn
from jmoead.engines.initial import Initial
from jmoead.errors import InputError
from jmoead.io.outlines import outline_to_json
from jmoead.running.job import Job
from jmoead.running.provenance import Rows
from jmoead.storage.checkpoint import Checkpoint
from jmoead.storage.points import Arrays, group_of


def header_of(job: Job) -> dict[str, Any]:
    """Returns the entries of a checkpoint's header that its job decides."""
    return {
        "identity": _identity_of(job),
        "settings": _settings_of(job),
        "code": _code_of(job),
        "outline": outline_to_json(job.outline),
        "counts_known": job.counts_known,
        "recipe": recipe_of(job.requested),
        "aspiration": None if job.aspiration is None else job.aspiration.tolist(),
        "budget": job.budget,
        "fitted_to": job.fitted_to,
        "method": job.method,
        "precision_note": job.precision_note,
        "seeds": list(job.seeds),
        "repairs": job.problem.repair is not None,
        "has_known_constraints": job.problem.known_constraints is not None,
    }


def arrays_of(job: Job) -> Arrays:
    """Returns the arrays of a checkpoint that its job decides."""
    arrays = {"lower": job.problem.space.lower, "upper": job.problem.space.upper}
    if job.problem.fence is not None:
        arrays["fence"] = job.problem.fence.weights
    return arrays if job.recorder is None else arrays | {"marks": job.recorder.marks}


def check_same_run(
    stored: Checkpoint, job: Job, *, same_function: bool, any_bounds: bool = False
) -> None:
    """Refuses a job whose problem, algorithm or code is not the stored run's.

    With `any_bounds`, the variables may have other bounds, steps and scales.
    """
    with stored.trusting():
        both = stored.header["identity"], _identity_of(job)
        cause = _common_difference(*(map(_without_bounds, both) if any_bounds else both))
        if cause is None and not job.has_recipe(stored.header["recipe"]):
            cause = _other_settings(stored, job)
        then, now = stored.header["code"], _code_of(job)
        # Another release of a library may lay out the same object in another way.
        if cause is None and _differs("data", then, now) and not _differs("libraries", then, now):
            cause = "different args"
        if cause is not None:
            raise stored.refusal(cause)
        if stored.has_trials and not job.on_host:
            raise stored.refusal("a host function or an Optimizer", "pass host=True")
        if not same_function and _is_edited(stored, job, then, now):
            raise other_function(stored, "gave other values, or was written otherwise")


def other_function(stored: Checkpoint, cause: str) -> InputError:
    """Returns the error for stored values that may not be the function's any more."""
    remedy = "pass same_function=True if its values still hold, or use the same problem"
    return stored.refusal(f"a function that {cause}", remedy, "same_function")


def has_same_settings(stored: Checkpoint, job: Job) -> bool:
    """Returns whether a stored state is one of this job's algorithm."""
    return _other_settings(stored, job) is None


def has_same_region(stored: Checkpoint, job: Job) -> bool:
    """Returns whether a stored state searched where this job does."""
    header, own = stored.header, arrays_of(job)

    def agrees(name: str) -> bool:
        then, now = stored.arrays.get(name, np.zeros(0)), own.get(name, np.zeros(0))
        if then.shape != now.shape:
            return False
        # Another machine rounds the fit of a fence in another way.
        return np.allclose(then, now, 1e-3, 1e-6) if name == "fence" else bool((then == now).all())

    is_same = header["outline"]["layout"] == outline_to_json(job.outline)["layout"]
    is_same &= (header["aspiration"] is None) == (job.aspiration is None)
    return is_same and all(map(agrees, ("lower", "upper", "fence")))


def has_other_method(stored: Checkpoint, job: Job) -> bool:
    """Returns whether the algorithm was chosen anew, for a larger budget or without gradients."""
    return not job.fitted_to.items() <= stored.header["fitted_to"].items()


def _identity_of(job: Job) -> dict[str, Any]:
    """Returns all that decides a run but the algorithm, the code and the budget, as JSON data."""
    outline = job.outline
    precision = job.began_in or jnp.result_type(float).name
    counts = {name: getattr(outline, name) for name in ("n_obj", "n_constraints")}
    problem = job.problem.replace(**counts, objective_names=outline.objective_names)
    found = identity(problem, None, precision)
    del found[DEFAULTS]

    def digest_of(initial: Initial | None) -> Any:
        # Like data in `args`.
        return initial and identity(problem.replace(args=tuple(initial)), None, precision)["args"]

    given = job.given
    found |= {
        "variables": outline_to_json(outline)["layout"],
        "precision": precision,
        "seeds": list(job.seeds),
        "initial": digest_of(given if problem.noisy else given and given.distinct()),
        "initial with replicates": digest_of(given),
        "history": job.recorder and job.recorder.described(outline.n_obj),
    }
    found |= {k: v for k, v in (job.began_from or {}).items() if k.startswith("initial")}
    if job.loaded_from is not None:
        # What only the user's code knows is carried along, for a later call that has it.
        kept = job.loaded_from["identity"]
        own = ("n_obj", "n_constraints", "objective_names")
        found = kept | {name: found[name] for name in own}
    return json.loads(json.dumps(found))


def _without_bounds(found: dict[str, Any]) -> dict[str, Any]:
    """Returns an identity that says of each variable only what its stored values mean."""
    layout = found["variables"]
    kinds = layout.get("kinds") or [None] * len(layout["shapes"])
    options = [kind and kind.get("options") for kind in kinds]
    rules = [kind and kind["name"] in ("permutation", "simplex") and kind["name"] for kind in kinds]
    variables = layout["structure"], layout["shapes"], layout["integer"], options
    return found | {"bounds": None, "variables": [*variables, [rule or None for rule in rules]]}


def _settings_of(job: Job) -> dict[str, Any]:
    """Returns the resolved algorithm's settings by dotted name. An aspiration may change midway."""
    job = job if job.aspiration is None else job.replace(aspiration=None)
    found = identity(job.bare_problem, job.algorithm)
    return {
        name: value for name, value in found.items() if name.startswith(("algorithm", DEFAULTS))
    }


def _code_of(job: Job) -> dict[str, Any]:
    problem, provenance = job.problem, job.provenance
    if problem.fn is None:
        return {} if job.loaded_from is None else job.loaded_from["code"]
    code = {"source": provenance.state.source}
    if problem.host:
        return code | {"data": provenance.state.data, "libraries": provenance.state.libraries}
    if job.on_host:
        return code
    # Constants that the user's own code computes can round differently on another machine.
    machine = f"{tracer()}, {jax.devices()[0].device_kind}, {processor().name}, {np.__version__}"
    return code | {"program": provenance.program().digest, "tracer": machine}


def _common_difference(stored: dict[str, Any], current: dict[str, Any]) -> str | None:
    """Returns the first difference among the entries that both have. An older file lacks some."""
    names = [name for name in stored if name in current]
    cause = difference(*({name: one[name] for name in names} for one in (stored, current)))
    return "different initial" if cause and cause.startswith("initial") else cause


def _other_settings(stored: Checkpoint, job: Job) -> str | None:
    then, now = stored.header["settings"], _settings_of(job)
    cause = difference(then, now) if DEFAULTS in then else _common_difference(then, now)
    old, new = stored.header["recipe"], recipe_of(job.requested) if cause else None
    if old and new and old["id"] != new["id"]:
        return f"algorithm={old['id']!r}, not {new['id']!r}"
    return cause


def _differs(name: str, then: dict[str, Any], now: dict[str, Any]) -> bool:
    return name in then and name in now and then[name] != now[name]


def _is_edited(stored: Checkpoint, job: Job, then: dict[str, Any], now: dict[str, Any]) -> bool:
    """Returns whether the function's code, or data that it reads, is not the stored run's."""
    if "program" not in now:
        # Another Python compiles the same text to other code. A stored point then decides.
        return _differs("source", then, now) and not _differs("libraries", then, now)
    if then.get("program") == now["program"]:
        return _differs("source", then, now) and not job.provenance.program().is_whole
    if then.get("tracer") == now["tracer"]:
        return True
    if job.problem.noisy or "state.evaluations" not in stored.arrays:
        return _differs("source", then, now)
    if job.provenance.gives(_evaluated_rows(stored, job)):
        return False
    if then.get("source") != now["source"]:
        return True
    # A chaotic function rounds to other values on another device.
    warn(
        f"the function's code is unchanged, but it no longer gives the values in {stored.path}; "
        "they are kept, so use another checkpoint unless rounding explains that"
    )
    return False


def _evaluated_rows(stored: Checkpoint, job: Job) -> Rows:
    """Returns the stored populations' points that the function itself evaluated."""
    groups = [
        group_of(stored.arrays, "state.population", lane, job.outline.maximize)
        for lane in range(len(stored.header["seeds"]))
    ]
    groups = [points.take(points.valid & (points.born >= 0)) for points in groups]
    x, f, g, _ = map(np.concatenate, zip(*groups, strict=True))
    return Rows(x, f, g)
