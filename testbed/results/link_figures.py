"""What placement files and results say of a placement's delay, its links, and its shadow prices' units."""

from __future__ import annotations

from typing import TYPE_CHECKING

from testbed.model.placement import Placement
from testbed.model.problem import Problem
from testbed.model.settings import JOULES_A_BYTE, EnergySettings

if TYPE_CHECKING:
    from testbed.results.schema import LinkFigures


def price_unit(placement: Placement, problem: Problem, energy: EnergySettings) -> tuple[str, float]:
    """The unit of the objective that a placement was solved for, and how many of those one of its own is."""
    if placement.delay_bound is not None:
        return "s", 1.0
    return ("J", JOULES_A_BYTE * energy.hop) if problem.rewards is None else ("reward", 1.0)


def link_figures(placement: Placement, problem: Problem, energy: EnergySettings) -> LinkFigures:
    """Only those that the placement has. A link that is not listed has a price of 0."""
    figures: LinkFigures = {}
    if placement.delay is not None:
        figures["delay"], figures["delay_bound"] = placement.delay, placement.delay_bound
    if placement.peak_utilisation is not None:
        figures["peak_utilisation"] = placement.peak_utilisation
    if placement.link_prices is None or problem.network is None or problem.request_rate is None:
        return figures
    unit, factor = price_unit(placement, problem, energy)
    if unit != "s":  # The other objectives add up over the period that the rates count.
        factor *= problem.request_rate / (problem.rates.sum() or 1)
    figures["link_price_unit"] = {"J": "W", "reward": "reward/s", "s": "s"}[unit] + " per Gbit/s"
    figures["link_prices"] = [
        {"from": start, "to": end, "price": float(1e9 * factor * price)}
        for link, prices in zip(problem.network.links, placement.link_prices, strict=True)
        for start, end, price in (
            (link.source, link.target, prices[0]),
            (link.target, link.source, prices[1]),
        )
        if price > 0
    ]
    figures["link_prices"].sort(key=lambda entry: -entry["price"])
    return figures
