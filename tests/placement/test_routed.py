"""`ip` and `coded` with limited links and for the least delay, against the plain LP and brute force."""

import re
from dataclasses import replace

import highspy
import numpy as np
import pytest

from testbed.api import InputError, Interrupted, Problem, make_problem, solve
from testbed.coding.routed_rounding import round_with_routes
from testbed.model.network import Network
from testbed.model.progress import Progress
from testbed.model.settings import SolverSettings
from testbed.placement.exact.export import export_model
from testbed.placement.verify_links import utilisations
from testbed.schemes.registry import find_placement_scheme
from tests.placement.routed_reference import every_routing, plain_lp
from topologies.graph import Backhaul, Link

OBJECTIVES = ("energy", "delay")


def ring_problem(seed, stations, items):
    """Links of unequal hops, bandwidth and delay, of which some have no bandwidth or no delay."""
    random = np.random.default_rng(seed)
    nodes = tuple("abcdefgh"[:stations])
    links = tuple(
        Link(
            nodes[k - 1],
            nodes[k],
            int(random.integers(1, 3)),
            None if k == 2 and seed % 2 else random.uniform(1e5, 1e6),
            [None, 0.001, 0.02][random.integers(3)],
        )
        for k in range(stations)
    )
    network = Network(Backhaul(nodes, links), nodes, Link("a", "origin", 4, 2e6, 0.03))
    rates = random.pareto(2, (stations, items)) * (random.random((stations, items)) < 0.9)
    sizes = random.integers(100, 3000, items)
    capacities = (sizes.sum() * random.uniform(0.5, 2, stations) / stations).astype(np.int64)
    return Problem(
        rates, sizes, capacities, network.hops, nodes, tuple(map(str, range(items))), None, network, 10
    )


def binding_limit(problem, objective="energy"):
    free = utilisations(problem, solve(problem, "coded", objective=objective)).max()
    return 0.6 * plain_lp(problem, None, "peak") + 0.4 * free


def cost_and_bound(placement):
    if placement.reward is not None:
        return -placement.reward, -placement.reward_bound
    return (
        (placement.byte_hops, placement.bound)
        if placement.delay is None
        else (placement.delay, placement.delay_bound)
    )


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", range(4))
def test_coded_meets_the_plain_lp(seed, objective):
    problem = ring_problem(seed, 5, 12)
    for limit in (binding_limit(problem, objective), *([None] if objective == "delay" else [])):
        optimum = plain_lp(problem, limit, objective)
        placement = solve(problem, "coded", gap=0, objective=objective, max_utilisation=limit)
        cost, bound = cost_and_bound(placement)
        assert placement.status == "optimal"
        assert bound <= optimum * (1 + 1e-8) and cost == pytest.approx(optimum, rel=2e-6)
        assert utilisations(problem, placement).max() <= (limit or np.inf) * (1 + 1e-7)


def test_rewards_can_be_limited_too():
    problem = ring_problem(1, 4, 10)
    problem = replace(problem, rewards=10 - problem.hops)
    limit = binding_limit(problem)
    cost, bound = cost_and_bound(solve(problem, "coded", gap=0, max_utilisation=limit))
    assert bound <= cost == pytest.approx(plain_lp(problem, limit), rel=1e-5)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", range(4))
def test_ip_meets_brute_force(seed, objective):
    problem = ring_problem(seed, 3, 3)
    costs, peaks = every_routing(problem, objective)
    for limit in (peaks.min(), (peaks.min() + peaks[costs.argmin()]) / 2):
        placement = solve(problem, "ip", gap=0, objective=objective, max_utilisation=limit)
        assert placement.is_whole and placement.status == "optimal"
        assert cost_and_bound(placement) == pytest.approx([costs[peaks <= limit * (1 + 1e-9)].min()] * 2)
    with pytest.raises(InputError, match="no placement keeps") as refusal:
        solve(problem, "ip", objective=objective, max_utilisation=0.98 * peaks.min())
    assert shown_peak(refusal) == pytest.approx(peaks.min(), rel=0.011)


def shown_peak(refusal):
    return float(re.search(r"reached is ([\d.]+)%", str(refusal.value))[1]) / 100


@pytest.mark.parametrize("seed", range(3))
def test_an_impossible_limit_names_the_least_peak_which_then_will_do(seed):
    problem = ring_problem(seed, 5, 12)
    least = plain_lp(problem, None, "peak")
    with pytest.raises(InputError, match=r"no placement keeps .* At fault: \w+ -> \w+") as refusal:
        solve(problem, "coded", max_utilisation=0.9 * least)
    assert least * (1 - 1e-6) <= shown_peak(refusal) <= least * 1.003
    assert solve(problem, "coded", max_utilisation=shown_peak(refusal)).peak_utilisation >= least * (1 - 1e-6)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_link_price_is_what_more_bandwidth_saves(objective):
    problem = ring_problem(2, 5, 12)
    limit, network = binding_limit(problem, objective), problem.network
    placement = solve(problem, "coded", gap=0, objective=objective, max_utilisation=limit)
    prices, before = placement.link_prices.sum(axis=1), plain_lp(problem, limit, objective)
    assert prices.max() > 0
    for number, link in enumerate(network.backhaul.links):
        links = list(network.backhaul.links)
        links[number] = replace(link, bandwidth=link.bandwidth + 10)
        wider = replace(network, backhaul=replace(network.backhaul, links=tuple(links)))
        saved = before - plain_lp(replace(problem, network=wider), limit, objective)
        assert saved / 10 == pytest.approx(prices[number], abs=0.02 * prices.max())


@pytest.mark.parametrize("chunks", [3, 32])
def test_rounding_leaves_whole_chunks_and_reports_the_true_peak(chunks):
    problem = ring_problem(0, 5, 40)
    settings = SolverSettings(max_utilisation=binding_limit(problem))
    rounded = round_with_routes(
        problem, find_placement_scheme("coded").solve(problem, settings), chunks, settings
    )
    for parts in (rounded.stored, rounded.routes.parts):
        assert np.allclose(parts * chunks, np.rint(parts * chunks))
    assert rounded.peak_utilisation == utilisations(problem, rounded).max() < 1.1 * settings.max_utilisation


@pytest.mark.parametrize("scheme", ["ip", "coded"])
def test_the_exported_model_has_the_same_optimum(scheme, tmp_path):
    problem = ring_problem(3, 3, 3)
    settings = SolverSettings(gap=0, objective="delay", max_utilisation=every_routing(problem)[1].min() * 1.1)
    export_model(problem, tmp_path / "model.lp", scheme == "ip", settings)
    model = highspy.Highs()
    model.silent()
    model.readModel(str(tmp_path / "model.lp"))
    model.run()
    assert model.getObjectiveValue() == pytest.approx(
        find_placement_scheme(scheme).solve(problem, settings).delay, rel=1e-4
    )


def test_a_stopped_solve_leaves_a_placement_within_the_limit_and_a_true_bound():
    class Impatient(Progress):
        pressed = False

        def update(self, task, done, total, note=""):
            if task.startswith("solving") and not self.pressed:
                self.pressed = True
                raise KeyboardInterrupt

    problem = ring_problem(0, 5, 40)
    limit = 1.5 * binding_limit(problem)
    with pytest.raises(Interrupted) as stop:
        find_placement_scheme("ip").solve(problem, SolverSettings(max_utilisation=limit), Impatient())
    for placement in (stop.value.placement, solve(problem, "coded", max_utilisation=limit, time_limit=1e-6)):
        assert placement.status == "stopped_early" and placement.stored.any()
        assert placement.bound <= placement.byte_hops and placement.peak_utilisation <= limit


def test_keys_that_cannot_apply_are_refused():
    problem = ring_problem(0, 3, 3)
    for given, scheme, options, cause in [
        (make_problem([[1]], 1, 1, [[0, 1]]), "ip", {"objective": "delay"}, "needs a scenario's links"),
        (replace(problem, request_rate=None), "ip", {"max_utilisation": 0.5}, "set workload.rate"),
        (replace(problem, rewards=9 - problem.hops), "ip", {"objective": "delay"}, "two objectives"),
        (problem, "greedy", {"max_utilisation": 0.5}, "'greedy' cannot honour solver.max_utilisation"),
        (problem, "ip", {"max_utilisation": 70}, "at most 1"),
        (problem, "ip", {"objective": "latency"}, '"energy" or "delay"'),
    ]:
        with pytest.raises(InputError, match=cause):
            solve(given, scheme, **options)
