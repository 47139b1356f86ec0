"""Users' policies and strategies: their parameters, their slips, and check_scheme."""

import inspect
import pickle
import random
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import cellcache
from cellcache import InputError, Strategy
from testbed.cli.main import main
from testbed.experiment.plans import make_plan
from testbed.model.network import UNREACHABLE
from testbed.model.progress import Progress
from testbed.scenario.build import build_instance
from testbed.scenario.load import load_scenario
from testbed.schemes.policies.lru import Lru
from testbed.schemes.registry import built_in
from testbed.simulation.cooperating_caches import CooperatingCaches
from testbed.simulation.predict import predict

SMALL = {"topology.size": 4, "workload.items": 60, "workload.requests": 500, "cache.capacity": "100 MB"}


def hops(schemes, **settings):
    extra = {key.replace("__", "."): value for key, value in settings.items()}
    return cellcache.simulate(None, schemes, SMALL | extra).table()["mean_hops"]


class KeepIfFar(Strategy):
    def __init__(self, network, rng, Far=0.0):
        super().__init__(network, rng)
        self.far = Far

    def keep(self, station, item, server):
        return np.array([station] if self.network.hops[station][server] >= self.far else [], int)


class OldestVictims(Strategy):
    def victims(self, cache, item):
        needed = self.network.sizes[item] - self.network.free(cache)
        for victim in self.network.contents(cache):
            if needed > 0:
                needed -= self.network.sizes[victim]
                yield victim


class ServesWhatItLacks(Strategy):
    def serve(self, station, item):
        return station


class ServesNothing(Strategy):
    def serve(self, station, item):
        pass


class KeepsAtTheOrigin(Strategy):
    def keep(self, station, item, server):
        return [server]


class KeepsANumber(Strategy):
    def keep(self, station, item, server):
        return station


class KeepsAMask(Strategy):
    def keep(self, station, item, server):
        return np.arange(self.network.origin) == station


class Overfills(Strategy):
    def victims(self, cache, item):
        return []


class DropsAStranger(Strategy):
    def victims(self, cache, item):
        return [item]


class EvictsAStranger(Lru):
    def evict(self):
        return -1


class Raises(Strategy):
    def keep(self, station, item, server):
        return self.choose(station)

    def choose(self, station):
        return [station // 0]


def test_a_strategy_of_ones_own_can_be_a_built_in_one():
    mine = hops(
        {
            "far": partial(KeepIfFar, Far=3),
            "all": KeepIfFar,
            "fifo too": OldestVictims,
            "pair": (KeepIfFar, Lru),
        }
    )
    ours = hops(["nearest-once", "nearest", "nearest+fifo"])
    assert mine.tolist() == [*ours, ours["nearest"]] and ours.nunique() == 3


def test_a_copy_off_the_way_costs_its_detour():
    class AtTheNext(Strategy):
        def serve(self, station, item):
            return self.network.origin

        def keep(self, station, item, server):
            return [station, (station + 1) % self.network.origin]

    table = cellcache.simulate(None, AtTheNext, SMALL | {"cache.capacity": 0}).table().iloc[0]
    assert (table.mean_hops, table.origin_share, table.peer_share) == (17, 1, 0)


def test_the_peer_of_a_request_is_its_server_and_not_a_cache_on_the_way():
    requests = {"station": ["s1", "s4"], "item": ["x", "x"], "size": [10, 10]}
    line = {"topology.kind": "line", "topology.size": 4, "topology.gateway": "s1"}
    row = cellcache.simulate(None, "lce", line, requests=requests).requests("lce").iloc[1]
    assert (row.peer, row.peer_bytes, row.origin_bytes, row.local_bytes) == ("s1", 10, 0, 0)


@pytest.mark.parametrize(
    ("scheme", "culprit", "cause"),
    [
        (ServesWhatItLacks, "serve", r"serve\(\) named cache \d \('s\d'\), which lacks item"),
        (ServesNothing, "serve", r"serve\(\) returned None"),
        (KeepsAtTheOrigin, "keep", r"keep\(\) named 4; the caches are 0 to 3"),
        (KeepsANumber, "keep", "must return a list of caches"),
        (KeepsAMask, "keep", "a list of caches, by number"),
        (Overfills, "victims", r"victims\(\) overfills cache \d: item \d+ has [\d,]+ bytes"),
        (DropsAStranger, "victims", "not an item in cache"),
        (EvictsAStranger, "evict", r"evict\(\) returned -1"),
        (Raises, "choose", "ZeroDivisionError"),
    ],
)
def test_a_slip_is_told_with_its_request_and_line(scheme, culprit, cause):
    line = inspect.getsourcelines(getattr(scheme, culprit))[1] + (scheme is Raises)
    place = (
        rf"request \d+, from station 's\d' for item '\d+' \(.*test_own_schemes.py, line {line}\): .*{cause}"
    )
    with pytest.raises(InputError, match=place):
        hops([scheme])
    with pytest.raises(InputError, match=rf"line {line}\).*\[the case: "):
        cellcache.check_scheme(scheme)


class Unseeded(Strategy):
    def keep(self, station, item, server):
        return [station] * random.getrandbits(1)


class Misspelt(Strategy):
    def keeps(self, station, item, server):
        return []


class DividesByRoom(Strategy):
    def keep(self, station, item, server):
        return [station] if self.network.sizes[item] / self.network.capacities[station] < 0.5 else []


class ForgetsToForget(Lru):
    def on_remove(self, item):
        self.sizes.pop(item)


@pytest.mark.parametrize(
    ("scheme", "cause"),
    [
        (Unseeded, "decided otherwise"),
        (Misspelt, "did you mean 'keep'"),
        (DividesByRoom, "some caches have no room"),
        (ForgetsToForget, "with failures"),
        (lambda problem: np.ones(problem.rates.shape), "no feasible placement"),
    ],
)
def test_check_scheme_finds_what_an_ordinary_run_may_not(scheme, cause):
    with pytest.raises(InputError, match=cause):
        cellcache.check_scheme(scheme)


@pytest.mark.slow
@pytest.mark.parametrize(
    "scheme", [*sorted(set(built_in()) - set(cellcache.SCHEMES[:7])), (OldestVictims, "s3fifo")], ids=str
)
def test_check_scheme_passes_sound_schemes(scheme):
    assert cellcache.check_scheme(scheme) is None


def test_parameters_reach_classes_and_functions_but_not_what_a_partial_fixed():
    def first(problem, count=0):
        return np.arange(len(problem.sizes)) < np.full((len(problem.stations), 1), count)

    schemes = {"set": KeepIfFar, "fixed": partial(KeepIfFar, Far=0), "first": first}
    given, plain = hops(schemes, parameters__far=2.5, parameters__count=3), hops(schemes)
    assert given["set"] == hops(["nearest-once"]).item() and given["fixed"] == plain["set"]
    assert given["first"] < plain["first"] == 15


@pytest.mark.slow
def test_a_sweep_varies_a_parameter(tmp_path):
    swept = cellcache.sweep(None, [KeepIfFar], SMALL, vary=["parameters.far=0.5,2.5"], seeds=1, jobs=1)
    points = swept.points().set_index("parameters.far")["mean_hops"]
    assert points[[0.5, 2.5]].tolist() == pytest.approx(hops(["nearest", "nearest-once"]).tolist())
    with pytest.raises(InputError, match=r"--vary parameters.fat=1: .*did you mean 'far'"):
        cellcache.sweep(None, [KeepIfFar], SMALL, vary=["parameters.fat=1,2"])


def test_a_parameter_that_nothing_takes_is_an_error_unless_a_file_has_it(tmp_path, capsys):
    assert main(["simulate", "--scheme=s3fifo", "--set=parameters.small=0.2"]) == 2
    assert "--set parameters.small=0.2: none of these schemes takes" in capsys.readouterr().err
    (tmp_path / "s.toml").write_text("[parameters]\nsmall_share = 0.95\n")
    assert "small_share" in cellcache.simulate(tmp_path / "s.toml", "lru", SMALL).warnings[0]
    with pytest.raises(InputError, match="small_share must lie between"):
        cellcache.simulate(tmp_path / "s.toml", "s3fifo", SMALL)


def test_s3fifo_says_when_its_small_queue_rules_items_out():
    capacities = {"default": "100 MB", "hub": "1 GB"}
    with_a_hub = {"workload.warmup": 0, "topology.caches": "hub", "cache.capacity": capacities}
    (warning,) = cellcache.simulate(None, "s3fifo", SMALL | with_a_hub).warnings
    assert "admits no item over 9,999,999 bytes, which rules out 100%" in warning


def test_names_that_users_could_take_before_stay_theirs():
    def arc(problem):
        return np.zeros(problem.rates.shape)

    assert hops([arc]).to_dict() == {"arc": 15} and hops({"random": arc}).to_dict() == {"random": 15}
    assert list(hops(["arc", arc]).index) == ["arc", "arc (own)"]


def test_belady_runs_only_where_each_caches_requests_are_known():
    with pytest.raises(InputError, match="runs under edge and hash"):
        hops(["lcd+belady"])


def test_schemes_that_settle_slowly_are_named_unless_the_warm_up_was_chosen():
    schemes = ["lru", "nearest+lfu", "probcache"]
    (warning,) = cellcache.simulate(None, schemes, SMALL).warnings
    assert "short for 'nearest+lfu', 'probcache'," in warning
    assert not cellcache.simulate(None, schemes, SMALL | {"workload.warmup": 9000}).warnings


class WithHelpers(Strategy):
    def __init__(self, *arguments, eager=False, share):
        super().__init__(*arguments)
        self.serve = (lambda station, item: self.network.origin) if eager else self.serve

    def keep(self, station, item, server):
        return [cache for cache in range(self.network.origin) if self.on_path(cache, station)]

    def on_path(self, cache, station):
        return cache == station


def test_parameters_are_checked_against_their_defaults():
    cellcache.check_scheme(WithHelpers, {"share": 1})
    lazy, eager = (
        hops([WithHelpers], parameters__share=1, parameters__eager=word).item() for word in ("False", "true")
    )
    assert lazy == hops(["nearest"]).item() and eager == 15
    with pytest.raises(InputError, match="takes true or false, not 'no'"):
        hops([WithHelpers], parameters__share=1, parameters__eager="no")
    with pytest.raises(InputError, match=r"needs a value for share: set parameters\.share"):
        hops([WithHelpers])


def test_a_class_whose_instances_place_takes_parameters():
    class Placing:
        def __init__(self, count=0):
            self.count = count

        def __call__(self, problem):
            return np.broadcast_to(np.arange(len(problem.sizes)) < self.count, problem.rates.shape)

    assert hops([Placing], parameters__count=3).item() < hops([Placing]).item() == 15


def test_a_hook_with_the_wrong_arguments_is_told_with_its_line():
    class Terse(Strategy):
        def keep(self, item):
            return []

    with pytest.raises(InputError, match=r"line \d+\): keep\(\) must take \(self, station, item, server\)"):
        hops([Terse])


def test_a_class_that_has_travelled_still_names_its_file():
    instance = build_instance(load_scenario(None, SMALL))
    for scheme in (Raises, Overfills):
        plan = pickle.loads(pickle.dumps(make_plan(instance, scheme, Progress())))
        with pytest.raises(InputError, match=r"test_own_schemes\.py, line"):
            predict(instance, plan)


def test_a_policy_that_cannot_forget_a_strategys_victims_is_warned_of():
    class Stack(cellcache.Policy):
        def on_insert(self, item, size):
            vars(self).setdefault("stack", []).append(item)

        def evict(self):
            return self.stack.pop()

    assert "needs on_remove" in cellcache.simulate(None, [(OldestVictims, Stack)], SMALL).warnings[0]


def test_nothing_is_kept_of_a_request_that_has_no_path():
    instance = build_instance(load_scenario(None, SMALL))
    network, caches = (
        instance.network,
        CooperatingCaches(instance, make_plan(instance, "nearest", Progress())),
    )
    caches.set_outages(replace(network, uplink=replace(network.uplink, hops=UNREACHABLE)), [])
    assert caches.request(0, 7) == (4, ())
    caches.set_outages(network, [])
    assert caches.request(1, 7) == (4, [(1, True, [])])
