"""Questions about a proposed book, which need no new row."""

import difflib
import math
from collections.abc import Mapping

import numpy as np

from stream_tme._arrays import Floats
from stream_tme.messages import Exposure, Place, Stress, WhatIf
from stream_tme.risk.outlook import Exposures, Outlook, simple

_HEDGES_OFFERED = 3


def what_if(
    outlook: Outlook, exposures: Exposures, shocks: Mapping[str, float], place: Place
) -> WhatIf:
    amounts, names = exposures.amounts, outlook.covariance.names
    if not outlook.weights(exposures).any() and any(map(outlook.lacks, amounts)):
        raise ValueError(f"it names no known variable: {outlook.covariance.mismatch([*amounts])}")
    now = outlook.assess(exposures)
    betas, trades = _betas_and_hedges(outlook, exposures)
    parts = {each.name: each.contribution for each in now.holdings}
    modelled = sum(parts.values()) - sum(parts[name] for name in now.missing)

    def described(name: str) -> Exposure:
        weight, part = amounts.get(name, 0.0), parts.get(name, 0.0)
        if (i := outlook.covariance.places.get(name)) is None:
            marginal, trade = part / (weight or 1), -weight if part else 0.0
        else:
            marginal, trade = float(betas[i]) * modelled, float(trades[i])
        after = outlook.assess(exposures._replace(amounts={**amounts, name: weight + trade}))
        return Exposure(name, weight, part, marginal, trade, after.volatility)

    # A trade takes away the share −trade × beta of the variance.
    best = [names[i] for i in np.argsort(trades * betas, kind="stable") if names[i] not in amounts]
    hedges = sorted(map(described, best[:_HEDGES_OFFERED]), key=lambda x: x.hedged_volatility)
    first = now.forecasts[0]
    return WhatIf(
        *place,
        now.volatility,
        first.confidence,
        first.value_at_risk,
        first.expected_shortfall,
        tuple(now.forecasts),
        tuple(map(described, amounts)),
        now.missing,
        tuple(each for each in hedges if each.hedged_volatility < now.volatility),
        _stress(outlook, exposures, shocks) if shocks else None,
    )


def _betas_and_hedges(outlook: Outlook, exposures: Exposures) -> tuple[Floats, Floats]:
    """Each variable's beta to the book, and the trade in it that leaves the least variance."""
    weights = outlook.weights(exposures)
    covariances = outlook.times(weights)
    variances = outlook.covariance.diagonal(outlook.loadings) * outlook.deviations**2
    if outlook.settings.volatility == "auto":
        every = np.arange(len(weights))
        simulation = outlook.simulate(weights, every, covariances, exposures.compound)
        covariances, variances = (
            simulation.covariances(covariances),
            simulation.variances(variances),
        )
    variance = float((weights * covariances).sum())
    return covariances / (variance or 1), -covariances / np.where(variances > 0, variances, np.inf)


def _stress(outlook: Outlook, exposures: Exposures, shocks: Mapping[str, float]) -> Stress:
    """The other variables move by what the shape expects of them, given the shocks."""
    places, are_logs = outlook.covariance.places, outlook.settings.transform == "log-return"
    for name, shock in shocks.items():
        if name not in places:
            hint = "".join(
                f"; did you mean {x!r}?" for x in difflib.get_close_matches(name, places, 1)
            )
            raise ValueError(f"{name!r} cannot be shocked, for it is not in the shape{hint}")
        if are_logs and shock <= -1:
            raise ValueError(f"{name!r} cannot fall by {-shock:.0%}: a price stays above zero")
    shocked = [places[name] for name in shocks]
    sizes = np.array([math.log1p(shock) if are_logs else shock for shock in shocks.values()])
    with_shocked = np.array([outlook.times(np.eye(1, len(places), i)[0]) for i in shocked])
    expected = np.linalg.lstsq(with_shocked[:, shocked], sizes)[0] @ with_shocked
    moves = dict(zip(places, (simple(expected) if are_logs else expected).tolist(), strict=True))
    moves |= shocks
    profit = sum(amount * moves.get(name, 0.0) for name, amount in exposures.amounts.items())
    return Stress(profit, moves)
