"""One look at a run's answer on the way, which costs a twentieth of a callback's looks."""

import jax
import numpy as np

from jmoead.results.result import Result
from jmoead.running.driver import Driver, Pause
from jmoead.running.observers import Observer


class Glimpse:
    """A callback for `minimize` that is shown the answer once, at a count, and keeps its values.

    Attributes:
        answer: Without its points; None until one has been shown.
    """

    def __init__(self, count: int) -> None:
        self.count = count
        self.answer: Result | None = None

    def __call__(self, answer: Result) -> None:
        self.answer = jax.device_get(answer.replace(x=None, aux=None, history=None))

    def miss(self, answer: Result) -> float:
        """By how many evaluations an answer misses the count."""
        return float(abs(np.mean(np.asarray(answer.evaluations)) - self.count))


class OneLook(Observer):
    """Ends a step at the count of a `Glimpse`, and shows it the answer there and nowhere else."""

    def __init__(self, driver: Driver, glimpse: Glimpse) -> None:
        self._driver, self._glimpse, self._is_done = driver, glimpse, False

    def stops(self) -> bool:
        if not self._is_done and self._driver.spent.max() >= self._glimpse.count:
            self._is_done = True
            if (answer := self._driver.answer()) is not None:
                self._glimpse(answer)
        return False

    def shorten(self, pause: Pause) -> Pause:
        if self._is_done:
            return pause
        return pause._replace(counts=np.minimum(pause.counts, self._glimpse.count))
