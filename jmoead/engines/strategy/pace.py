"""How far a strategy probes and steps: a schedule, and what each mode and variable has learnt."""

import math
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.outline import Outline
from jmoead.core.space import Space
from jmoead.parts.descent import Descent


class _Schedule(NamedTuple):
    """How the rate of each mode follows `left`, the share of the search that is left.

    Attributes:
        pace: The rate is this over the root of the number of steps, as a share of a variable's
            size. Noise alone then moves a variable by a few sizes, however long the run.
        decay: It falls with this power of `left`.
        stiffness: Mode k moves (1 + k) ** -stiffness as fast as the whole curve.
        first_stiffness: That is higher by this times `left` squared, since at first most of the
            way is the same for all subproblems, and finer modes would only add noise.
    """

    pace: Any
    decay: Any
    stiffness: Any
    first_stiffness: Any


# By whether the problem is noisy: for the probes' values, and for gradients.
_SCHEDULES = {
    False: (_Schedule(2.5, 0.5, 1.5, 3.0), _Schedule(3.0, 1.5, 1.0, 1.0)),
    True: (_Schedule(5.0, 1.0, 1.5, 1.0), _Schedule(3.0, 1.5, 1.5, 1.0)),
}
_LARGEST_RATE, _LARGEST_BLIND_RATE = 0.3, 1.5
# As a share of the search, and in steps.
_WARM_UP, _LONGEST_WARM_UP = 0.01, 30
# Beyond so many noisy variables the pace falls, or their drift would saturate a network.
_AMPLE_VARIABLES = 500
_MOMENTUM, _MEMORY = 0.9, 0.99
_PROBE, _LAST_PROBE, _LAST_NOISY_PROBE = 0.3, 0.1, 0.5
# Noise makes any step look too long, so there the gains are slow and cannot fall far.
_GAIN_RATE, _NOISY_GAIN_RATE, _TREND = 0.08, 0.02, 0.95
_LEAST_GAIN, _LEAST_NOISY_GAIN, _LARGEST_GAIN = 1e-3, 0.2, 30.0
_FIRST_QUIETING, _QUIET_RATE, _QUIET_LEAK, _QUIETEST = 1.5, 0.02, 0.003, 7.0
# A variable is loud from this much quieting on. Its gradient's square is this far above the mean.
_LOUD_FROM, _LOUD_GRADIENT = 0.3, 8.0
# The shares of the rate for a loud variable, and with gradients for the linear modes.
_LOUD_RATE, _SPREAD_RATE = 0.3, 0.5
# Among so few variables there is little noise, and the stiffness is less by this share.
_FEW, _FEW_RELIEF = 20, 0.6


class Moment(NamedTuple):
    """Where a run is.

    Attributes:
        left: The share of the search that is left.
        steps: About how many steps the whole search takes.
        turn: Which this is, from 1.
        has_gradients: Whether the step follows gradients, and not the probes' values.
    """

    left: Array
    steps: Array
    turn: Array
    has_gradients: Any
    n_pairs: int
    outline: Outline

    @property
    def schedule(self) -> _Schedule:
        pairs = zip(*_SCHEDULES[self.outline.noisy], strict=True)
        return _Schedule(*(jnp.where(self.has_gradients, b, a) for a, b in pairs))

    @property
    def rate(self) -> Array:
        # A few probes in many variables give mostly noise, which a longer step would only add to.
        blind = min(
            _LARGEST_BLIND_RATE * math.sqrt(self.n_pairs / self.outline.n_var), _LARGEST_RATE
        )
        largest, schedule = jnp.where(self.has_gradients, _LARGEST_RATE, blind), self.schedule
        share = min(_AMPLE_VARIABLES / self.outline.n_var, 1) ** 0.25 if self.outline.noisy else 1
        pace = schedule.pace * jnp.where(self.has_gradients, 1, share)
        peak = jnp.minimum(pace * lax.rsqrt(self.steps), largest)
        warmth = jnp.maximum((1 - self.left) / _WARM_UP, self.turn / _LONGEST_WARM_UP)
        return peak * jnp.minimum(self.left**schedule.decay, warmth)


class Pace(NamedTuple):
    """What adapts the steps.

    Attributes:
        optimizer: The optimiser's state.
        trend: The mean of the recent normalised slopes, (modes, n_var).
        gains: The logarithm of a factor on each mode's rate. It rises while steps follow the trend.
        quieting: The logarithm of a divisor on each variable's probes. A few *loud* variables with
            steep slopes, as those that set the position on the front, would drown all the others.
    """

    optimizer: Any
    trend: Array
    gains: Array
    quieting: Array

    @classmethod
    def first(cls, coefficients: Array, loudness: Array, space: Space, descent: Descent) -> Self:
        if descent.optimizer is None:
            optimizer = _normaliser().init(coefficients)
        else:
            optimizer = jax.vmap(lambda row: descent.optimizer_at(row, space))(
                _in_unit_box(coefficients)
            )
        zeros = jnp.zeros_like(coefficients)
        return cls(optimizer, zeros, zeros[:, 0], _FIRST_QUIETING * loudness)

    def probe_sizes(self, left: Array, noisy: bool) -> Array:
        """Returns each variable's standard deviation, as a share of its size."""
        last = _LAST_NOISY_PROBE if noisy else _LAST_PROBE
        return _PROBE * last ** (1 - left) * jnp.exp(-self.quieting)

    def step(
        self,
        coefficients: Array,
        slopes: Array,
        sizes: Array,
        now: Moment,
        space: Space,
        descent: Descent,
    ) -> tuple[Self, Array]:
        """Returns the next pace, and the step of the coefficients down `slopes`, (modes, n_var)."""
        slopes = slopes * lax.rsqrt((slopes**2).mean() + 1e-20)
        if descent.optimizer is None:
            downhill, optimizer = _normaliser().update(-slopes, self.optimizer)
            # optax's own correction of the first steps fails under strict promotion.
            downhill *= jnp.sqrt(1 - _MEMORY**now.turn)
            own = self._adapted(slopes, downhill, now)._replace(optimizer=optimizer)
            # Momentum would make the probes' steps follow their trend, however long they were.
            downhill = jnp.where(now.has_gradients, own.trend, downhill)
            rates = jnp.minimum(now.rate * self._shares(now), _LARGEST_RATE)
            return own, rates * sizes[None] * downhill

        def step(row: Array, slope: Array, state: Any) -> tuple[Array, Any]:
            return descent.step_from(row, slope, state, jnp.zeros_like(row[0]), space)

        steps, optimizer = jax.vmap(step)(_in_unit_box(coefficients), slopes, self.optimizer)
        return self._replace(optimizer=optimizer), steps / self._ranks

    def fine_part(self, coefficients: Array, now: Moment) -> Array:
        """Returns the modes beyond the linear ones, of the variables that are not loud."""
        is_fine = self._ranks > now.outline.n_obj
        return jnp.where(is_fine, 1 - self._loudness, 0) * coefficients

    @property
    def _loudness(self) -> Array:
        return jnp.clip(self.quieting - _LOUD_FROM, 0, 1)[None]

    @property
    def _ranks(self) -> Array:
        return 1 + lax.iota(self.gains.dtype, len(self.gains))[:, None]

    def _shares(self, now: Moment) -> Array:
        """Returns the share of the rate for each mode and variable."""
        ranks, schedule = self._ranks, now.schedule
        stiffness = schedule.stiffness + schedule.first_stiffness * now.left**2
        stiffness *= 1 - _FEW_RELIEF * min((_FEW / now.outline.n_var) ** 2, 1)
        usual = ranks**-stiffness * jnp.exp(self.gains[:, None])
        # A curve that slid before it spread would end as one point at an end of a concave front.
        spreads = now.has_gradients & (ranks > 1) & (ranks <= now.outline.n_obj)
        usual = jnp.where(spreads, _SPREAD_RATE, usual)
        # A loud variable's slope is well known, so its fine modes need not wait for the others'.
        return usual + self._loudness * (_LOUD_RATE * now.left * lax.rsqrt(ranks) - usual)

    def _adapted(self, slopes: Array, downhill: Array, now: Moment) -> Self:
        root, noisy = math.sqrt(now.outline.n_var), now.outline.noisy
        # In standard deviations. Signs, so that no single variable decides.
        agreement = (downhill.clip(-2, 2) * jnp.sign(self.trend)).sum(1) / root
        rate = (_NOISY_GAIN_RATE if noisy else _GAIN_RATE) * min(now.n_pairs / root, 1)
        least = _LEAST_NOISY_GAIN if noisy else _LEAST_GAIN
        gains = (self.gains + rate * agreement.clip(-3, 3)).clip(
            math.log(least), math.log(_LARGEST_GAIN)
        )
        # A gradient does not shrink with the probes, so there the quieting must stop by itself.
        excess = (slopes**2).mean(0) - 1
        is_loud = (excess > _LOUD_GRADIENT) & (self.quieting < 2)
        excess = jnp.minimum(jnp.where(now.has_gradients & ~is_loud, 0, excess), 5)
        return self._replace(
            trend=downhill
            + jnp.where(now.has_gradients, _MOMENTUM, _TREND) * (self.trend - downhill),
            gains=jnp.where(now.has_gradients, self.gains, gains),
            quieting=((1 - _QUIET_LEAK) * self.quieting + _QUIET_RATE * excess).clip(-1, _QUIETEST),
        )


def _in_unit_box(coefficients: Array) -> Array:
    return coefficients.at[0].add(0.5)


def _normaliser() -> Any:
    import optax

    return optax.scale_by_rms(_MEMORY, eps=1e-20)
