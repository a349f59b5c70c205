"""What a checkpoint holds beyond the states when points are evaluated outside JAX."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from jmoead.core.values import Evaluation
from jmoead.errors import InputError
from jmoead.evaluation.host import Outcome
from jmoead.running import answers
from jmoead.running.campaign import Campaign
from jmoead.running.checkpoint.journal import Finished, Issued
from jmoead.running.checkpoint.states import under
from jmoead.running.conditioning import Conditioning
from jmoead.running.ledger import Ledger

Arrays = Mapping[str, np.ndarray]


def arrays_of(campaign: Campaign) -> dict[str, Any]:
    arrays = {"given": campaign.given, "errors": np.array(list(campaign.errors))}
    for lane, ledger in enumerate(campaign.ledgers):
        own = campaign.conditioning[lane]._asdict()
        arrays |= {f"conditioning.{lane}.{name}": array for name, array in own.items()}
        arrays |= {f"ledger.{lane}.{name}": array for name, array in ledger.arrays().items()}
    return arrays


def is_unconditioned(arrays: Arrays) -> bool:
    """Whether the stored states hold the function's own values."""
    lanes = {name.partition(".")[0] for name in under(arrays, "conditioning")}
    return all(Conditioning(**under(arrays, f"conditioning.{lane}")).is_identity for lane in lanes)


def condition(campaign: Campaign, arrays: Arrays) -> None:
    stored = [under(arrays, f"conditioning.{lane}") for lane in range(len(campaign.ledgers))]
    if all(stored) and "state.evaluations" in arrays:
        campaign.condition([Conditioning(**own) for own in stored])


def restore(campaign: Campaign, arrays: Arrays) -> None:
    """Fills a campaign that already has the stored states, if there are any."""
    if "given" not in arrays:
        _without_ledgers(campaign, under(arrays, "pending"))
        return
    campaign.given = arrays["given"]
    campaign.errors.update({text: index for index, text in enumerate(arrays["errors"].tolist())})
    for lane, ledger in enumerate(campaign.ledgers):
        ledger.restore(under(arrays, f"ledger.{lane}"))
        ledger.set_widths(campaign.job.outline.n_obj, campaign.job.outline.n_constraints)


def replay(campaign: Campaign, events: Iterable[Issued | Finished]) -> None:
    """Does again what the campaign does not know of yet, with no call of the function."""
    for event in events:
        if isinstance(event, Finished):
            if all(map(campaign.ledgers[event.lane].is_due, event.ids)):
                # Values of the wrong form ended the call that wrote them, and so are asked again.
                with contextlib.suppress(InputError):
                    campaign.receive(*event)
            continue
        last = event.first + [len(x) for x in event.points]
        while (campaign.issued >= event.first).all() and (campaign.issued < last).any():
            pairs = zip(event.points, campaign.issued - event.first, strict=True)
            points = [x[done:].reshape(-1, campaign.job.problem.n_var) for x, done in pairs]
            if not any(map(len, campaign.issue(last - campaign.issued, points))):
                return


def _without_ledgers(campaign: Campaign, pending: Arrays) -> None:
    """From version 1, or a run of a JAX function. The stored answer joins the known points."""
    outline = campaign.job.outline
    campaign.ledgers = [Ledger(outline.n_var, campaign.errors) for _ in campaign.ledgers]
    found = None if campaign.run is None else campaign.engines_answers()
    for lane, ledger in enumerate(campaign.ledgers):
        ledger.set_widths(outline.n_obj, outline.n_constraints)
        if found is not None:
            points = answers.as_entered(found[lane], ledger, campaign.conditioning[lane], outline)
            rows = points.valid
            ledger.add_known(points.x[rows], points.f[rows], points.g[rows], found[lane].born[rows])
            ledger.issued = ledger.returned = ledger.dropped = int(campaign.spent[lane])
        elif pending:
            known = ~pending["wanted"][lane]
            ledger.add_known(*(pending[name][lane][known] for name in "xfg"))
    if pending:
        if found is None:
            campaign.given = pending["x"][0][pending["given"][0] & pending["wanted"][0]]
        replay(campaign, _events_of(campaign, pending))


def _events_of(campaign: Campaign, pending: Arrays) -> Iterator[Issued | Finished]:
    first, x = campaign.issued, campaign.job.problem.space.in_float64(pending["x"])
    yield Issued(first, [own[wanted] for own, wanted in zip(x, pending["wanted"], strict=True)])
    for lane, wanted in enumerate(pending["wanted"]):
        f, g, told = (pending[name][lane][wanted] for name in ("f", "g", "told"))
        for row in np.flatnonzero(told):
            outcome = Outcome(Evaluation(f[row, None], g[row, None]), {}, np.nan, np.nan)
            yield Finished(lane, [int(first[lane] + row)], outcome)
