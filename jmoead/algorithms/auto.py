"""The default optimiser, and the rule by which it follows the problem and the budget."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar, Self

import numpy as np

from jmoead import parts
from jmoead.algorithms.registry import recipe
from jmoead.core.outline import Outline
from jmoead.core.pytree import Module, assemble, flag
from jmoead.core.space import Layout
from jmoead.engines.configuration import apply_settings
from jmoead.engines.decomposition.resampling import Resampling
from jmoead.engines.engine import MethodChoice
from jmoead.engines.newton import NewtonDecomposition, walkers_for
from jmoead.engines.strategy.engine import Strategy
from jmoead.engines.strategy.relay import Relay
from jmoead.engines.surrogate import Surrogate
from jmoead.engines.surrogate.handover import Handover
from jmoead.errors import InputError, brief
from jmoead.ops.weights import default_size
from jmoead.parts.variation.scouts import LEAST_GENERATIONS
from jmoead.problem.problem import Problem
from jmoead.problem.tracing.current import has_gradient

LEAD_IN = 300
"""Up to this many evaluations, the surrogate chooses every point."""
FULL_POPULATION = 10_000
"""From this budget on, there is no surrogate, and the population has at least `pop_size` points."""

# Sizes come in few steps, so that most budgets share their compiled programs.
_SIZE_STEP, _LEAST_POPULATION, _USUAL_POPULATION = 12, 24, 100
# A wide population has at least this many generations, and more past the usual variables.
_GENERATIONS, _USUAL_VARIABLES = 500, 30
_WIDE_POPULATIONS = (200, 300, 600, 1200)
# With fewer variables, evolution lands on inequalities by itself.
_LEAST_POLISHED_VARIABLES = 8
# Without equalities, walkers come late: a point that they have polished keeps better basins out.
_POLISH_FROM = 0.85

# Beyond so many variables a strategy leads, and no model. With so many evaluations for each,
# a population follows.
_FEW_VARIABLES, _RELAY_FROM, _LEAD_SHARE = 100, 200, 0.4
_LEAST_FOR_FULL_CURVE = 3000

# A short run has no evaluations to spare for what seldom pays.
_SHORT_RUN = {"scouts": None, "allocation.allocation_floor": 0}
# Operators that move one variable at a time win early, on the easiest part of the front, and
# their children drive out the rest. So those wait, and the scale does not follow the early front.
_WIDE_RUN = {
    "n_neighbors": 20,
    "crossover.opening_operator": 2,
    "crossover.opening_until": 0.4,
    "crossover.operators.2.de_scale": 0.55,
    "scouts.scout_from": 0.4,
    "scouts.scout_until": 0.5,
    "normalization.hold_scale_until": 0.7,
    "ideal.ideal_margin": 0.005,
    "mating.neighbor_rate": 0.9,
    "scalarizing.augmentation": 0.02,
    "allocation.allocation_floor": 0,
    "replacement.n_nearest": 20,
    "replacement.own_slot_from": 0.3,
    "mutation.replay_chance": 0.25,
}
_CHOSEN = {name for path in (*_SHORT_RUN, *_WIDE_RUN) for name in path.split(".")}
# The other settings of the part would not fit these, so it is kept whole.
_KEEPS_PART = {"operators": "crossover", "scout_from": "scouts", "scout_until": "scouts"}


def _checked_names(setting: str, names: Any) -> tuple[str, ...]:
    if not isinstance(names, tuple | list) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{setting} must be a list of settings' names, not {brief(names)}")
    return tuple(sorted(set(names)))


class Auto(Resampling):
    """A decomposition that gives way to a surrogate in a short run, and widens in a long one.

    Attributes:
        surrogate: Whether models choose the first points of a run below 10,000 evaluations.
        widen: Whether a long run may have more subproblems than `pop_size`.
        strategy: Whether an evolution strategy searches, or begins to search, many variables.
        gradients: Whether the function's gradients may be used, where they are likely to pay.
        keep: The settings and parts that stay as they are, whatever the budget. `configure` and
            `replace` add those that they are given, unless they are given `keep` too.
    """

    surrogate: bool = flag(default=True)
    widen: bool = flag(default=True)
    strategy: bool = flag(default=True)
    gradients: bool = flag(default=True)
    keep: tuple[str, ...] = dataclasses.field(
        default=(), metadata={"static": True, "check": _checked_names}
    )

    avoids_repeats: ClassVar[bool] = True
    is_slow_to_compile: ClassVar[bool] = True

    def configure(self, **settings: Any) -> Self:
        keep = self._keep_with(_names_in(settings))
        return apply_settings(self, settings).replace(keep=settings.get("keep", keep))

    def replace(self, **changes: Any) -> Self:
        changed = (name for name, new in changes.items() if new is not getattr(self, name, None))
        return Module.replace(self, **{"keep": self._keep_with(changed)} | changes)

    def resolve(self, outline: Outline) -> Self:
        return super().resolve(outline)._final()

    @property
    def answers_from_trials(self) -> bool:
        return isinstance(self.archive, parts.HypervolumeArchive)

    def most_answers(self, outline: Outline) -> int:
        return getattr(self.archive, "answer_size", None) or super().most_answers(outline)

    def offer_of(self, problem: Problem) -> dict[str, bool]:
        # A checkpoint from before the strategy has `strategy` False, and so keeps its method.
        offer = {"equalities": problem.equalities is not None, "strategy": True}
        # Tracing the gradient takes time, so a problem that has no use for one is not asked.
        has_use = offer["equalities"] or self._has_many(problem.space.layout)
        has_use |= bool(problem.n_constraints) and problem.n_var >= _LEAST_POLISHED_VARIABLES
        return offer | {"gradients": self.gradients and has_use and has_gradient(problem)}

    def for_budget(
        self,
        outline: Outline,
        budget: int,
        *,
        known: int = 0,
        workers: int = 1,
        aimed: bool = False,
        gradients: bool = False,
        equalities: bool = False,
        strategy: bool = True,
    ) -> MethodChoice:
        if strategy and self._has_many(outline.layout) and budget >= LEAD_IN and not equalities:
            return self._with_strategy(outline, budget, workers, gradients)
        if gradients and (walkers := self._walkers(outline, budget, equalities)):
            run: Any = {"known": known, "workers": workers, "aimed": aimed}
            return self._with_newton_steps(outline, budget, walkers, equalities, **run)
        if budget >= FULL_POPULATION:
            own = self._without_idle_scouts(outline, budget)
            # An aspiration needs only a part of the front.
            return MethodChoice(own._final()) if aimed else own._for_long_run(outline, budget)
        if self.surrogate and outline.n_var <= _FEW_VARIABLES:
            return self._with_surrogate(outline, budget, known, workers)
        if self.pop_size or self.weights.fixed_count:
            return MethodChoice(self._final())
        size = max(min(self._small_size(budget, workers), budget // 2), 4, outline.n_obj)
        small = self._with(_SHORT_RUN, pop_size=size)
        if not aimed:
            small = small._with_archive(answer_size=self.most_answers(outline))
        reason = "with too many variables for a model" if self.surrogate else "for a short run"
        return MethodChoice(small._final(), f"a population of {size}, {reason}")

    def _without_idle_scouts(self, outline: Outline, budget: int) -> Self:
        """A copy that compiles no scouts if the run has too few generations for them to begin."""
        generations = budget / (self.pop_size or default_size(outline.n_obj))
        is_idle = generations < LEAST_GENERATIONS and not outline.noisy
        has_chosen = not (self.surrogate or self.widen or self.strategy or self.gradients)
        return self._with({"scouts": None}) if is_idle and not has_chosen else self

    def _has_many(self, layout: Layout) -> bool:
        """Whether the variables are many, and nearly all such that a small step means something."""
        kinds = layout.column_kinds
        # Shares do not count: a curve of small steps hardly reaches a corner of their simplex.
        n_real = int(np.isin(kinds, ("real", "log")).sum())
        is_smooth = n_real >= 0.9 * len(kinds) and not {"choice", "permutation"} & set(kinds)
        is_many = n_real > _FEW_VARIABLES
        return self.strategy and is_many and is_smooth and not self.weights.fixed_count

    def _with_strategy(
        self, outline: Outline, budget: int, workers: int, gradients: bool
    ) -> MethodChoice:
        """An evolution strategy, and then a population if the budget lets it try each variable."""
        size = self.pop_size
        if not size and budget < _LEAST_FOR_FULL_CURVE:
            size = max(self._small_size(budget, 1), outline.n_obj)
        own = {"name": self.name, "pop_size": size, "batch_size": self.batch_size}
        strategy: Strategy = Strategy(**own, gradients=gradients)
        method = "an evolution strategy (moead-es)"
        if gradients:
            method += ", on the function's gradients while they pay"
        if not outline.noisy and budget >= _RELAY_FROM * outline.n_var:
            successor = self.replace(name="auto")._final()
            strategy = Relay(
                **own, gradients=gradients, successor=successor, lead_share=_LEAD_SHARE
            )
            method += f", then from {_LEAD_SHARE:.0%} of the budget on a population"
        return MethodChoice(strategy.for_budget(outline, budget, workers=workers).algorithm, method)

    def _walkers(self, outline: Outline, budget: int, equalities: bool) -> int:
        """How many walkers take Newton steps on the constraints; 0 where they would not pay."""
        if outline.noisy or not (self.gradients and outline.n_constraints):
            return 0
        if equalities:
            return walkers_for(outline, budget)
        is_polished = _LEAST_POLISHED_VARIABLES <= outline.n_var <= _FEW_VARIABLES
        is_polished &= budget >= FULL_POPULATION
        return walkers_for(outline, round(budget * (1 - _POLISH_FROM))) if is_polished else 0

    def _with_newton_steps(
        self, outline: Outline, budget: int, walkers: int, equalities: bool, **run: Any
    ) -> MethodChoice:
        """The usual population with walkers. They reach an equality sooner than a model does."""
        plain = self.replace(surrogate=False)
        population, method = plain.for_budget(outline, budget, equalities=equalities, **run)
        own = {"n_walkers": walkers, "walk_from": 0.0 if equalities else _POLISH_FROM}
        steps = "Newton steps on the function's gradients while they pay"
        steps += "" if equalities else f", in the last {1 - _POLISH_FROM:.0%} of the budget"
        return MethodChoice(
            assemble(NewtonAuto, (vars(population) | own).items())._final(),
            f"{method}, and {steps}" if method else f"a population, and {steps}",
        )

    def _with_surrogate(
        self, outline: Outline, budget: int, known: int, workers: int
    ) -> MethodChoice:
        answers = self.most_answers(outline)
        is_usual = answers == default_size(outline.n_obj)
        surrogate = Surrogate(
            name=self.name, batch_size=self.batch_size, answer_size=None if is_usual else answers
        )
        # A longer run begins as the longest run of the surrogate alone, so it can only add to that.
        lead = min(budget, LEAD_IN)
        surrogate = surrogate.for_budget(outline, lead, known=known, workers=workers).algorithm
        method = f"Gaussian processes (moead-gp) after {surrogate.pop_size} first points"
        if budget <= LEAD_IN:
            return MethodChoice(surrogate, method)
        size = self.weights.fixed_count or max(self._small_size(budget, workers), 2 * outline.n_obj)
        successor = self._with(_SHORT_RUN, name="auto", pop_size=size)
        handover = Handover(
            name=self.name,
            pop_size=surrogate.pop_size,
            batch_size=self.batch_size,
            model_size=max(surrogate.model_size, size + 1),
            answer_size=surrogate.answer_size,
            successor=successor._with_archive(archive_size=4 * max(size, answers))._final(),
            lead_in=LEAD_IN,
            lead_batch=surrogate.batch_size,
        )
        return MethodChoice(
            handover, f"{method}, then from {LEAD_IN} evaluations on a population of {size}"
        )

    def _small_size(self, budget: int, workers: int) -> int:
        """A population with about as many generations as the usual one has at its least budget."""
        steps = math.ceil(budget / FULL_POPULATION * _USUAL_POPULATION / _SIZE_STEP)
        size = max(min(steps * _SIZE_STEP, _USUAL_POPULATION), _LEAST_POPULATION)
        return max(min(size, self.pop_size or size), workers)

    def _for_long_run(self, outline: Outline, budget: int) -> MethodChoice:
        """More subproblems than answers, if the budget allows, and a wide search at first."""
        affordable = budget / _GENERATIONS / max(1, outline.n_var / _USUAL_VARIABLES)
        size = max((step for step in _WIDE_POPULATIONS if step <= affordable), default=0)
        # Only this archive can answer with fewer points than the population has.
        can_widen = isinstance(self.archive, parts.HypervolumeArchive)
        can_widen &= outline.layout.is_continuous and not self.weights.fixed_count
        if not (size and self.widen and can_widen):
            return MethodChoice(self._final())
        usual, wide = self.resolve(outline).pop_size, self
        if "mating" not in self.keep:
            mating = parts.DirectedMating(neighbor_rate=self.mating.neighbor_rate)
            wide = self.replace(mating=mating, keep=self.keep)
        size, batch_size = max(size, usual), usual if self.batch_is_open else self.batch_size
        wide = wide._with(_WIDE_RUN, pop_size=size, batch_size=batch_size)
        wide = wide._with_archive(answer_size=usual, archive_size=max(4 * usual - 1, size))
        method = f"a population of {size}"
        if not {"crossover", "opening_operator", "opening_until"} & set(self.keep):
            method += ", which opens with differential evolution alone"
        return MethodChoice(wide._final(), method)

    def _with(self, chosen: Mapping[str, Any], **own: Any) -> Self:
        """A copy with these fields, and with the chosen settings that are not kept."""
        keep = set(self.keep)
        free = {path: value for path, value in chosen.items() if keep.isdisjoint(path.split("."))}
        return apply_settings(self, free | own)

    def _with_archive(self, **sizes: int) -> Self:
        """A copy whose archive has these sizes, where it takes them and has none of its own."""
        if not isinstance(archive := self.archive, parts.HypervolumeArchive):
            return self
        unset = {name: size for name, size in sizes.items() if getattr(archive, name) is None}
        return self.replace(archive=archive.replace(**unset))

    def _final(self) -> Self:
        """A copy that does not choose again, and so compiles alike whatever was kept."""
        return self.replace(surrogate=False, widen=False, strategy=False, gradients=False, keep=())

    def _keep_with(self, names: Iterable[str]) -> tuple[str, ...]:
        return (*self.keep, *_CHOSEN.intersection(_KEEPS_PART.get(name, name) for name in names))


class NewtonAuto(NewtonDecomposition, Auto):
    """What `Auto` becomes where it follows the constraints' gradients."""

    def for_budget(self, outline: Outline, budget: int, **run: Any) -> MethodChoice:
        return MethodChoice(self)

    def _final(self) -> Self:
        # Stored settings are to say that gradients were used.
        return super()._final().replace(gradients=True)


def _names_in(settings: Mapping[str, Any], outer: str = "") -> Iterator[str]:
    """The last name in each setting's path. A dict without a `kind` goes on with the path."""
    for path, value in settings.items():
        names = [name for name in f"{outer}.{path}".split(".") if not name.isdigit()]
        if isinstance(value, Mapping) and "kind" not in value:
            yield from _names_in(value, names[-1])
        else:
            yield names[-1]


@recipe("auto", "this library")
def auto() -> Auto:
    """The default: it adapts its operators, effort and scales, and needs no settings.

    The answer is at most `pop_size` feasible, non-dominated points, chosen for hypervolume from an
    archive. When nothing is feasible, it is the least violating population.

    The method follows the budget: a surrogate and then a small population below 10,000 evaluations,
    and a population wider than `pop_size` in a long run. Many variables get an evolution strategy.
    A JAX function's gradients are used for those, and to land on constraints. A setting that you
    give holds in whichever population is chosen.

    Other Parameters:
        surrogate (bool): False leaves the models out, as suits a cheap function.
        widen (bool): False keeps a long run to a population of `pop_size`.
        strategy (bool): False keeps many variables to the population.
        gradients (bool): False treats the function as a black box.
        keep (tuple[str, ...]): The settings that stay as they are whatever the budget; by default
            those that you give.

    A wide run:
        From 100,000 evaluations it has 200, 300, 600 or 1200 subproblems, whichever leaves 500
        generations, and past 30 variables more in proportion. It needs real variables, no
        aspiration and a budget that is not traced. It spends 40% on differential evolution alone,
        and keeps the first population's scales for 70%. Otherwise the operators that move one
        variable at a time win early, and the scales shrink to the easiest part of the front.

    Walkers:
        With equalities they begin at once, in the surrogate's place. With only inequalities, 8 to
        100 variables and 10,000 evaluations or more, they polish in the last 15%. A step is charged
        4 evaluations and its Jacobian: one for each continuous variable, or two for each objective
        and constraint if that is less. Their share of the budget, from 1.5% to 83%, follows what
        they gain. They heed the 128 nearest constraints, and do not know `abs(h) - tolerance` for
        an equality. Equalities that meet at an angle of a thousandth lose up to 40% of the volume.

    Scales:
        A far value lies over a hundred ranges of the others away, with nothing in the nearer half
        of the way, and well beyond the first population's values. Its point stays in the answer if
        it is the best in some objective. A tail is long if over a third of the trade-off lies in
        the best hundredth of the range; for `pick` it must be a hundred times longer. For 40% of
        the budget, a front that spans under a billionth of the first range is taken for a corner.
        A point that gains under a thousandth of what it loses against another counts as dominated,
        unless `least_trade=0`. A constraint that is 0 at every first point is never relaxed.

    Scouts:
        They need at most 100 variables, all real, at most 6 objectives, and 140 generations. Where
        they find nothing they cost a fifth of the budget, which `scouts=None` saves.

    Many variables:
        Past 100, and from 300 evaluations, `moead-es` leads. Without noise, and with 200
        evaluations for each variable, a population goes on after 40% of the budget; settings of
        parts hold only in that. There is no strategy with permutations, unordered choices, a large
        `Simplex`, over a tenth of discrete variables, or equalities.
    """
    crossovers = (
        parts.SBX(crossover_eta=20, with_current=True, bounded=False),
        parts.SBX(crossover_eta=300, with_current=True, bounded=False),
        parts.DE(de_scale=0.7),
        parts.REX(),
    )
    return Auto(
        n_neighbors=15,
        whole_generations=True,
        scalarizing=parts.AugmentedTchebycheff(least_weight=0.005, augmentation=0.15),
        allocation=parts.ImprovementAllocation(allocation_sweeps=8, allocation_floor=0.05),
        mating=parts.UniformMating(neighbor_rate=0.7),
        crossover=parts.Portfolio(operators=crossovers, even_share=0.35),
        mutation=parts.MultiscaleMutation(
            mutation_chance=0.6,
            further_chance=0,
            replay_chance=0.4,
            coarsest_eta=4,
            finest_eta=300,
        ),
        scouts=parts.Scouts(scout_from=0.01, scout_until=0.29),
        replacement=parts.NearbyReplacement(own_slot_from=0.5, largest_gain_first=True),
        ideal=parts.FrontIdeal(ideal_margin=0.08),
        normalization=parts.FrontRange(),
        constraint_handling=parts.EpsilonLevel(level_quantile=0.2),
        archive=parts.HypervolumeArchive(),
    )
