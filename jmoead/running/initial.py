"""The checks of initial points that a job makes, which are those of `Algorithm.init`."""

from jmoead.engines.initial import Initial, check_affordable, checked_initial

__all__ = ["Initial", "check_affordable", "checked_initial"]
