"""A front's columns, with each standard error beside its value, and each design's id."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jmoead.io import tables


class FrontTable(NamedTuple):
    """The columns by name, and by the name of each estimate's column that of its error."""

    columns: dict[str, np.ndarray]
    errors: dict[str, str]


def beside_errors(values: Mapping[str, np.ndarray], errors: Mapping[str, np.ndarray]) -> FrontTable:
    """The `values`, each followed by any of its `errors` as `<name>_error`."""
    # Ours give way, so that a user's column has the same name with and without noise.
    added = ((f"{name}_error", column) for name, column in errors.items())
    every = tables.distinct_columns([*values.items(), *added])
    names = dict(zip(errors, list(every)[len(values) :], strict=True))
    order = [own for name in values for own in (name, names.get(name)) if own is not None]
    return FrontTable({name: every[name] for name in order}, names)


def front_table(values: Mapping[str, np.ndarray], errors: Mapping[str, np.ndarray]) -> FrontTable:
    """A front's table: `beside_errors`, and last each row's id as `design`."""
    columns, error_names = beside_errors(values, errors)
    ids = np.arange(len(next(iter(columns.values()))))
    return FrontTable(tables.distinct_columns([*columns.items(), ("design", ids)]), error_names)
