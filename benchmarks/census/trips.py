"""Runs a traced program on the CPU, and counts its loops' trips and its branches' turns."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Literal

from jmoead.xla.fusion import equations

_MOST_BRANCHES = 15
_HELPERS = ("xla/fusion.py", "xla/batching.py")


def label(jaxpr):
    """Puts a number in the name of each loop and branch, which XLA keeps.

    Returns:
        The number of each such equation, by its `id`, and the source line of each number.
    """
    numbers, lines = {}, []
    for equation in equations(jaxpr):
        if equation.primitive.name in ("while", "cond", "scan") and id(equation) not in numbers:
            info, numbers[id(equation)] = equation.source_info, len(lines)
            equation.source_info = info.replace(
                name_stack=info.name_stack.extend(f"N{len(lines)}N")
            )
            lines.append(source_of(equation))
    return numbers, lines


def source_of(equation):
    """The library's line that made an equation, and the one that called it."""
    frames = [f"{one.file_name}:{one.line_num}" for one in equation.source_info.traceback.frames]
    own = [frame.rpartition("/jmoead/")[2] for frame in frames if "/jmoead/" in frame]
    return " < ".join([frame for frame in own if not frame.startswith(_HELPERS)][:2])


def counted(closed, numbers, inputs):
    """The program's outputs, and a tally for each numbered equation.

    A tally is how often the equation was reached, and then a loop's trips or each branch's turns.
    What lies inside a `scan` is not reached.
    """

    def run(tally, jaxpr, arguments):
        names = [*jaxpr.constvars, *jaxpr.invars]
        values = dict(zip(names, [*jaxpr.consts, *arguments], strict=True))

        def read(atom):
            return atom.val if isinstance(atom, Literal) else values[atom]

        for equation in jaxpr.eqns:
            outputs = apply(tally, equation, list(map(read, equation.invars)))
            values.update(zip(equation.outvars, outputs, strict=True))
        return list(map(read, jaxpr.outvars))

    def apply(tally, equation, arguments):
        primitive, params, number = equation.primitive, equation.params, numbers.get(id(equation))
        if number is not None:
            tally[number, 0] += 1
        if primitive.name == "jit":
            return run(tally, params["jaxpr"], arguments)
        if primitive.name == "while":
            return loop(tally, number, params, arguments)
        if primitive.name == "cond":
            which, *operands = arguments
            tally[number, 1 + which] += 1
            branches = [lambda b=branch: run(tally, b, operands) for branch in params["branches"]]
            return lax.switch(which, branches)
        outputs = primitive.bind(*arguments, **primitive.get_bind_params(params))
        return outputs if primitive.multiple_results else [outputs]

    def loop(tally, number, params, arguments):
        middle = params["cond_nconsts"]
        end = middle + params["body_nconsts"]

        def goes_on(carry):
            return run(tally, params["cond_jaxpr"], arguments[:middle] + carry)[0]

        # Under `vmap`, the lanes that have finished keep their values.
        def body(carry):
            tally[number, 1] += 1
            lanes, after = (
                goes_on(carry),
                run(tally, params["body_jaxpr"], arguments[middle:end] + carry),
            )
            return [
                lax.select(lax.broadcast_in_dim(lanes, new.shape, range(lanes.ndim)), new, old)
                for new, old in zip(map(jnp.asarray, after), carry, strict=True)
            ]

        return lax.while_loop(lambda carry: goes_on(carry).any(), body, arguments[end:])

    @jax.jit
    def whole(inputs):
        tally = jax.new_ref(jnp.zeros((max(len(numbers), 1), 1 + _MOST_BRANCHES), jnp.int32))
        return run(tally, closed, inputs), tally[...]

    outputs, tally = whole(inputs)
    return outputs, np.asarray(tally)
