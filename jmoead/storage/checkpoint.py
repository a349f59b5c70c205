"""The file that a run goes on from.

Its header has the run's `identity`, the algorithm's `settings` and the digests of the user's
`code`. Its arrays have the bounds, and any `history.*` with a leading seed axis. From version 4 on,
the outline may mark variables as unbounded, whose `lower` and `upper` are no limits. Beside those:

- A compiled run has each array of its states under its path, `state.*`, and an archive's
  `answer.*`. The paths change as engines do, but never those of `state.population`,
  `state.evaluations` and `state.failures`, from which any engine can begin again.
- A host run has each seed's table, `trials.0.*` and so on, which a journal continues. The states
  in `search.0.*` only spare it the work of building them from the table. From version 5 on, a
  row with a negative id may stand anywhere and be pending, and any row may be withdrawn.
"""

import contextlib
import dataclasses
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jmoead.errors import InputError
from jmoead.storage import container
from jmoead.storage.points import Arrays, all_points, under

FORMAT = container.Format("checkpoint", 5)


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    """A checkpoint that has been read, in the newest form whatever its file's `version`."""

    path: Path
    header: dict[str, Any]
    arrays: Arrays
    version: int

    @classmethod
    def read(cls, path: Path) -> "Checkpoint":
        stored = cls(path, *container.read(path, FORMAT))
        with stored.trusting():
            return stored if stored.version >= 3 else stored._with_later_chunks()

    @property
    def has_trials(self) -> bool:
        """Whether its points were evaluated outside JAX."""
        return "given" in self.arrays

    @property
    def n_points(self) -> int:
        """The most evaluated points that it holds for a seed."""
        lanes, maximize = range(len(self.header["seeds"])), self.header["outline"]["maximize"]
        if self.has_trials:
            return max(int(np.count_nonzero(self.arrays[f"trials.{k}.status"])) for k in lanes)
        return max(len(all_points(self.arrays, lane, maximize).x) for lane in lanes)

    def under(self, prefix: str) -> Arrays:
        return under(self.arrays, prefix)

    @contextlib.contextmanager
    def trusting(self) -> Iterator[None]:
        """Reports a missing entry as damage to the file."""
        try:
            yield
        except KeyError as error:
            raise container.damaged(self.path, FORMAT) from error

    def refusal(
        self, cause: str, remedy: str = "use the same settings", about: str = "checkpoint"
    ) -> InputError:
        """Returns the error for a call that is not the stored run's."""
        return InputError(
            f"{self.path} was made with {cause}; {remedy}, or another checkpoint", about=about
        )

    def _with_later_chunks(self) -> "Checkpoint":
        """Joins the files `run.npz.1` and so on, which older formats had for chunks of seeds."""
        header, parts = dict(self.header), [self.arrays]
        while len(header["seeds"]) < len(header["identity"]["seeds"]):
            if not os.path.exists(path := f"{self.path}.{len(parts)}"):
                break
            other, arrays, _ = container.read(path, FORMAT)
            if other["identity"] != header["identity"]:
                break
            header["seeds"] = header["seeds"] + other["seeds"]
            parts.append(arrays)
        if len(parts) == 1:
            return self
        shared = "lower", "upper", "marks"
        joined = {
            name: array if name in shared else np.concatenate([part[name] for part in parts])
            for name, array in self.arrays.items()
            if all(name in part and part[name].shape[1:] == array.shape[1:] for part in parts)
        }
        return dataclasses.replace(self, header=header, arrays=joined)
