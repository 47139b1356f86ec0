import json
import struct
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.experiment.plans import make_plan
from testbed.model.progress import Progress
from testbed.scenario.build import build_instance
from testbed.scenario.load import load_scenario
from testbed.simulation.compiled import lone_caches
from testbed.simulation.predict import predict
from tests.simulation.small import line_instance, online, placed, requests_of, rows_of

quick = settings(max_examples=200, deadline=None, derandomize=True)


class PlainCache:
    """The policies' definitions, with no thought for speed."""

    def __init__(self, policy, capacity, sizes):
        self.policy, self.capacity, self.sizes = policy, capacity, sizes
        self.ranks, self.clock = {}, 0

    def hit(self, item):
        self.clock += 1
        if item in self.ranks:
            if self.policy != "fifo":
                self.ranks[item] = (self.ranks[item][0] + (self.policy == "lfu"), self.clock)
            return True
        if self.sizes[item] <= self.capacity:
            while sum(self.sizes[held] for held in self.ranks) + self.sizes[item] > self.capacity:
                del self.ranks[min(self.ranks, key=self.ranks.get)]
            self.ranks[item] = (1, self.clock)
        return False


@st.composite
def cases(draw):
    sizes = draw(st.lists(st.integers(1, 9), min_size=1, max_size=8))
    capacities = draw(st.lists(st.integers(0, 20), min_size=1, max_size=3))
    pairs = st.tuples(st.integers(0, len(capacities) - 1), st.integers(0, len(sizes) - 1))
    return sizes, capacities, draw(st.lists(pairs, max_size=60)), draw(st.lists(pairs, max_size=20))


@pytest.mark.parametrize("policy", ["lru", "lfu", "fifo"])
@pytest.mark.parametrize("capacity", [0, 7, 40, 150, 10**6])
def test_a_long_run_of_each_policy_follows_its_definition(policy, capacity):
    generator = np.random.default_rng(capacity)
    sizes, items = generator.integers(1, 13, 60), (generator.zipf(1.2, 4000) % 60).astype(np.int32)
    plain = PlainCache(policy, capacity, sizes)
    cache_hits = lone_caches.KERNELS[online(policy).eviction.twin]
    assert cache_hits(items, sizes, capacity).tolist() == [plain.hit(item) for item in items]


@quick
@given(cases(), st.sampled_from(["lru", "lfu", "fifo", "hash", "hash+lfu", "edge+fifo"]), st.booleans())
def test_online_schemes_follow_their_definitions(case, scheme, compiled):
    sizes, capacities, requests, warmup = case
    instance = line_instance(*case)
    plan = make_plan(instance, scheme, Progress())
    if not compiled:
        plan = replace(plan, eviction=replace(plan.eviction, twin=None))
    policy = "lru" if scheme == "hash" else scheme.rpartition("+")[2]
    caches = [PlainCache(policy, capacity, sizes) for capacity in capacities]
    expected = []
    for number, (station, item) in enumerate(warmup + requests, -len(warmup)):
        home = int(plan.homes[item]) if "hash" in scheme else station
        hit = caches[home].hit(item)
        if not hit:
            expected.append((number, len(capacities), home, sizes[item]))
        if hit or home != station:
            expected.append((number, home, station, sizes[item]))
    assert rows_of(predict(instance, plan)) == [row for row in expected if row[0] >= 0]


@quick
@given(cases(), st.sampled_from([1, 3, 4]), st.booleans(), st.integers(0, 99))
def test_placements_serve_each_chunk_from_the_nearest_source(case, chunks, collaborative, seed):
    sizes, capacities, requests, _ = case
    held = np.random.default_rng(seed).integers(0, chunks + 1, (len(capacities), len(sizes)))
    expected = []
    for number, (station, item) in enumerate(requests):
        peers = sorted(range(len(capacities)), key=lambda peer: abs(peer - station))
        missing = chunks
        for source in [*(peers if collaborative else [station]), len(capacities)]:
            taken = missing if source == len(capacities) else min(missing, held[source, item])
            missing -= taken
            expected += [(number, source, station, taken * sizes[item] / chunks)] * bool(taken)
    plan = placed(held / chunks, chunks, collaborative=collaborative)
    assert rows_of(predict(line_instance(*case), plan)) == expected


def test_other_requests_can_be_given():
    instance = line_instance([5, 7], [10], requests=[(0, 0)], warmup=[(0, 1)])
    transfers = predict(instance, online("lru"), requests_of([(0, 1), (0, 0)]))
    assert rows_of(transfers) == [(0, 0, 0, 7), (1, 1, 0, 5)]


@pytest.mark.parametrize(
    ("capacity", "lru", "fifo"), [("16MiB", 0.835104, 0.838424), ("256MiB", 0.788455, 0.784969)]
)
@pytest.mark.slow
def test_miss_ratios_are_libcachesims(cellcache, shared_data, tmp_path, capacity, lru, fifo):
    trace = shared_data / "traces" / "cloudPhysicsIO.oracleGeneral.bin"
    keys = [f"workload.trace={trace}", "topology.size=1", f"cache.capacity={capacity}"]
    done = cellcache(
        "simulate", *(f"--set={key}" for key in keys), "--scheme=lru", "--scheme=fifo", "--out=o"
    )
    assert done.returncode == 0, done.stderr
    for scheme, expected in (("lru", lru), ("fifo", fifo)):
        origin = np.loadtxt(tmp_path / f"o/requests/{scheme}.csv", delimiter=",", skiprows=1, usecols=6)
        assert len(origin) == 113_872
        assert np.mean(origin > 0) == pytest.approx(expected, abs=5e-7)


@pytest.mark.parametrize("capacity", [200_000, 3_000_000])
@pytest.mark.parametrize("policy", ["lru", "fifo"])
def test_miss_ratios_on_a_seeded_trace_are_libcachesims(tmp_path, policy, capacity):
    """Both read the same file, so this checks our reader as well as the policy."""
    libcachesim = pytest.importorskip("libcachesim")
    draw, path = np.random.default_rng(1), tmp_path / "trace.bin"
    items = draw.zipf(1.2, 30_000) % 5000
    sizes = draw.integers(1, 9000, 5000)
    path.write_bytes(
        b"".join(struct.pack("<IQIq", n, item + 2**40, sizes[item], -1) for n, item in enumerate(items))
    )
    reader = libcachesim.TraceReader(str(path), libcachesim.TraceType.ORACLE_GENERAL_TRACE)
    theirs = getattr(libcachesim, policy.upper())(capacity, hashpower=16).process_trace(reader)

    keys = {"workload.trace": path, "topology.size": 1, "cache.capacity": capacity}
    instance = build_instance(load_scenario(None, keys))
    transfers = predict(instance, make_plan(instance, policy, Progress()))
    missed = transfers.sizes[transfers.sources == 1]
    assert 0.1 < theirs[0] < 0.9
    assert (len(missed) / len(items), missed.sum() / sizes[items].sum()) == pytest.approx(theirs, abs=1e-9)


@pytest.mark.parametrize(
    ("stations", "capacity", "expected"),
    [(15, "2GB", (12.30, 10.12, 8.25)), (15, "5GB", (10.84, 8.63, 4.74)), (5, "5GB", (10.84, 8.64, 7.46))],
)
def test_hops_a_byte_match_ches_approximation_and_the_lp(stations, capacity, expected):
    """The expected figures are analytic, and from another draw of the paper's scenario."""
    keys = [f"topology.size={stations}", f"cache.capacity={capacity}", "workload.requests=300000"]
    instance = build_instance(load_scenario(None, keys))
    requested = instance.workload.sizes[instance.workload.requests.items].sum()
    for scheme, hops in zip(("lru", "local", "coded"), expected, strict=True):
        traffic = predict(instance, make_plan(instance, scheme, Progress())).traffic(stations)
        assert (traffic * instance.network.hops).sum() / requested == pytest.approx(hops, rel=0.02)


@pytest.mark.lab
def test_the_simulator_and_the_lab_agree_on_every_request(cellcache, tmp_path):
    keys = ["topology.kind=ring", "topology.size=4", "workload.items=60", "workload.requests=500"]
    keys += ["workload.item_size=[4000,9000]", "cache.capacity=50kB", "emulation.scale=1"]
    schemes = ["none", "lru", "lfu", "fifo", "hash", "local", "ip", "coded"]
    words = [*(f"--set={key}" for key in keys), *(f"--scheme={scheme}" for scheme in schemes), "--json"]
    simulated, emulated = (cellcache(verb, *words, "--out", verb) for verb in ("simulate", "run"))
    assert emulated.returncode == 0, emulated.stderr
    for scheme in schemes:
        ours, labs = (json.loads(done.stdout)["schemes"][scheme] for done in (simulated, emulated))
        assert ours["byte_hops"]["predicted"] == labs["byte_hops"]["delivered"] > 0
        ours, labs = (
            [
                line.split(",")[:9]
                for line in (tmp_path / verb / f"requests/{scheme}.csv").read_text().splitlines()
            ]
            for verb in ("simulate", "run")
        )
        assert ours == labs
