from collections import Counter

import numpy as np
import pytest

from testbed.errors import InputError
from testbed.inputs.clients import hashed_station
from testbed.scenario.build import build_instance
from testbed.scenario.load import load_scenario, scenario_toml

TRACE = "time,station,item,size\n10,s1,a,5\n11,s2,b,7\n12,s1,a,5\n14,s2,c,9\n17,s1,b,7\n"


@pytest.fixture
def build(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def build(trace, *overrides, clients=None):
        (tmp_path / "trace.csv").write_text(trace)
        if clients:
            (tmp_path / "clients.csv").write_text(clients)
            overrides += ("workload.clients=clients.csv",)
        return build_instance(
            load_scenario(None, ["topology.size=2", "workload.trace=trace.csv", *overrides])
        )

    return build


def by_clients(clients):
    return "client,item,size\n" + "".join(f"{client},a,5\n" for client in clients)


@pytest.mark.parametrize(
    ("overrides", "rates", "warmup", "replayed", "times"),
    [
        ([], [[2, 1, 0], [0, 1, 1]], [], [0, 1, 0, 2, 1], [0, 1, 2, 4, 7]),
        (["workload.warmup=2"], [[1, 1, 0], [0, 0, 1]], [0, 1], [0, 2, 1], [0, 2, 5]),
        (["workload.train=60%"], [[2, 0, 0], [0, 1, 0]], [0, 1, 0], [2, 1], [0, 3]),
        (["workload.train=3", "workload.warmup=0"], [[2, 0, 0], [0, 1, 0]], [], [2, 1], [0, 3]),
    ],
)
def test_training_warmup_and_replay(build, overrides, rates, warmup, replayed, times):
    workload = build(TRACE, *overrides).workload
    assert workload.rates.tolist() == rates
    assert workload.warmup.items.tolist() == warmup
    assert (workload.requests.items.tolist(), workload.requests.times.tolist()) == (replayed, times)


def test_demand_error_changes_only_what_the_solver_sees(build):
    exact, noisy = build(TRACE).workload, build(TRACE, "workload.demand_error=0.5").workload
    assert not np.allclose(exact.rates, noisy.rates)
    assert exact.requests.items.tolist() == noisy.requests.items.tolist()


def test_the_client_hash_is_pinned_and_even():
    # From `printf client1.example | b2sum -l 64`.
    assert hashed_station("Client1.example", 2**64) == 0x9A9A10BBB1C9A62D
    shares = Counter(hashed_station(f"10.0.{n // 256}.{n % 256}", 4) for n in range(4000))
    assert all(900 < count < 1100 for count in shares.values())


def test_clients_keep_their_station_whatever_the_seed(build):
    clients = [f"c{n % 20}" for n in range(60)]
    for seed in (1, 2):
        stations = build(by_clients(clients), f"seed={seed}").workload.requests.stations
        assert stations.tolist() == [hashed_station(client, 2) for client in clients]


def test_a_trace_without_clients_is_spread_by_seed(build):
    spreads = [
        build("1 a 5\n" * 200, f"seed={seed}").workload.requests.stations.tolist() for seed in (1, 1, 2)
    ]
    assert spreads[0] == spreads[1] != spreads[2]
    assert 70 < sum(spreads[0]) < 130


def test_a_table_of_clients(build):
    table = "client,station\n10.0.0.0/8,s1\n10.1.0.0/16,s2\n10.1.0.9,s1\n2001:db8::/32,s1\nAlice,S1\n*,s2\n"
    clients = ["10.2.0.1", "10.1.0.1", "10.1.0.9", "::ffff:10.2.0.1", "2001:db8::1", "alice", "bob"]
    instance = build(by_clients(clients), clients=table)
    assert instance.workload.requests.stations.tolist() == [0, 1, 0, 0, 0, 0, 1]
    assert "alice" not in (repr(instance) + scenario_toml(instance.scenario)).lower()


@pytest.mark.parametrize(
    ("trace", "overrides", "clients", "cause"),
    [
        (TRACE, ["workload.train=5"], None, "leaves none"),
        (TRACE, ["workload.train=0.01"], None, "takes none"),
        (TRACE, ["workload.train=2", "workload.warmup=3"], None, "longer than"),
        (by_clients("x"), ["emulation.speed=2"], None, "no usable times"),
        (TRACE, [], "client,station\nx,s1\n", "names no clients"),
        (by_clients("x"), [], "client,station\ny,s1\n", "none of its clients"),
        (by_clients("x"), [], "client,station\nx,s9\n", r"clients\.csv, line 2: unknown station"),
        (by_clients("x"), [], "client,station\nx,s1\nx,s2\n", "line 3: .*another station in line 2"),
    ],
)
def test_refusals(build, trace, overrides, clients, cause):
    with pytest.raises(InputError, match=cause):
        build(trace, *overrides, clients=clients)
