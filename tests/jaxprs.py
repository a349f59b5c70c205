"""Looking inside traced programs."""

from jmoead.xla.fusion import equations


def primitives(jaxpr):
    return {equation.primitive.name for equation in equations(jaxpr)}
