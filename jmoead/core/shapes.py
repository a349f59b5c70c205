"""Arrays annotated with their shapes. N is the population's size, and `...` any leading axes."""

from typing import Annotated, Any

from jax import Array

Scalar = Annotated[Array, "()"]
Point = Annotated[Array, "(n_var,)"]
Points = Annotated[Array, "(points, n_var)"]
ObjectiveVector = Annotated[Array, "(n_obj,)"]
ObjectiveVectors = Annotated[Array, "(..., n_obj)"]
PerSlot = Annotated[Array, "(N,)"]
Values = Annotated[Array, "(...)"]
PerPoint = Annotated[Array, "(points,)"]
Slot = Annotated[Array, "() int32"]
Slots = Annotated[Array, "(k,) int32"]
PartState = Annotated[Any, "a pytree of arrays, whose shapes and dtypes never change"]
Tags = Annotated[Any, "a pytree of arrays, (points, ...)"]
