"""Graphs and tables of requests in memory give the Instance that the same data gives as files."""

import copy
import json
import pickle
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.errors import InputError
from testbed.model.progress import Progress
from testbed.scenario.build import build_instance
from testbed.scenario.given import write_given
from testbed.scenario.load import load_scenario, scenario_toml

ROOT = Path(__file__).resolve().parents[2]
seeded = settings(derandomize=True, deadline=None, max_examples=120)


class Notes(Progress):
    def __init__(self):
        self.lines = []

    def warn(self, line):
        self.lines.append(line.partition(": ")[2])


def build(keys, progress=None):
    return build_instance(load_scenario(None, keys), progress)


def figures(instance):
    workload = instance.workload
    requests = [
        None if array is None else (array.dtype, array.tolist())
        for part in (workload.warmup, workload.requests)
        for array in (part.stations, part.items, part.times)
    ]
    return instance.network, workload.items, workload.sizes.tolist(), workload.rates.tolist(), requests


def outcome(keys):
    """All that a user can see of an instance, or None if it is refused."""
    notes = Notes()
    try:
        instance = build(keys, notes)
    except InputError:
        return None
    return figures(instance), list(instance.workload.skipped.items()), notes.lines


def rerun(scenario, folder):
    """The instance that the scenario gives once it is saved in a folder, as in a results folder."""
    written = write_given(scenario, folder)
    (folder / "scenario.toml").write_text(scenario_toml(scenario), encoding="utf-8")
    assert load_scenario(folder / "scenario.toml") == written and not written.given
    return build_instance(written)


@st.composite
def tables(draw):
    """A DataFrame of requests, with the keys to read it by."""
    rows = draw(st.integers(1, 12))

    def column(values, *dtypes):
        return pd.Series(
            draw(st.lists(values, min_size=rows, max_size=rows)), dtype=draw(st.sampled_from(dtypes))
        )

    def one_of(*makers):
        return draw(st.sampled_from(makers))()

    def names(*texts):
        return column(st.sampled_from(texts), object, "string", "category")

    def moments():
        return column(st.integers(0, 10**12), "int64").astype("m8[us]") + pd.Timestamp("2024-02-28")

    columns = {
        draw(st.sampled_from(["item", "URL", "object_id"])): one_of(
            lambda: column(st.integers(-2, 5), "int64", "int8", "Int32", "category", object),
            lambda: column(st.integers(2**64 - 3, 2**64 - 1), "uint64"),
            lambda: names(
                "7", "007", " 7 ", "a,b", 'q"', "#c", "é", "北京", "a\tb", "a\\x09b", "\ufeffx", "NA"
            ),
        )
    }
    columns |= one_of(
        lambda: {"size": column(st.integers(0, 9), "int64", "uint16", "float64", "Int64", "category")},
        lambda: {"bytes": names("5", "1 kB", "2KiB", "-", "1,200.0")},
        lambda: {"size (kB)": column(st.sampled_from([0.5, 1.125, 3.0]), "float64")},
    )
    columns |= one_of(
        dict,
        lambda: {"station": column(st.integers(0, 2), "int64", "category", object)},
        lambda: {"client": names("ann", "Ann", "10.0.0.1", "bo", None)},
        lambda: {"user": column(st.integers(0, 50), "int32"), "cell": names("0", "2")},
    )
    columns |= one_of(
        dict,
        lambda: {"time": column(st.floats(0, 1e9), "float64")},
        lambda: {"time_ms": column(st.integers(0, 10**13), "int64")},
        lambda: {"timestamp": moments()},
        lambda: {"timestamp": moments().dt.tz_localize("UTC").dt.tz_convert("Asia/Kolkata")},
        lambda: {"date": moments().dt.normalize(), "time": names("00:00:01", "13:45:00", None)},
    )
    columns |= one_of(
        dict,
        lambda: {
            "method": names("GET", "get", "GET", "POST"),
            "status": column(st.sampled_from([200, 200, 404]), int, float),
        },
        lambda: {"remark": names("x", None)},
    )
    frame = pd.DataFrame({name: columns[name] for name in draw(st.permutations(list(columns)))})
    optional = {"limit": st.integers(1, 12), "train": st.just(0.5), "warmup": st.integers(0, 2)}
    keys = draw(st.fixed_dictionaries({"max_skipped": st.just(0.9)}, optional=optional))
    return frame, {"topology.file": nx.path_graph(3), "workload": keys}


@seeded
@given(case=tables())
@pytest.mark.slow
def test_a_table_gives_what_its_csv_file_gives(tmp_path_factory, case):
    (frame, keys), folder = case, tmp_path_factory.mktemp("given")
    frame.to_csv(folder / "requests.csv", index=False, quoting=2)
    before = frame.copy(deep=True)
    expected = outcome(keys | {"workload.trace": folder / "requests.csv"})
    assert outcome(keys | {"workload.trace": frame}) == expected
    assert outcome(keys | {"workload.trace": dict(frame.items())}) == expected
    pd.testing.assert_frame_equal(frame, before)
    if expected is not None:
        assert figures(rerun(load_scenario(None, keys | {"workload.trace": frame}), folder)) == expected[0]


@pytest.mark.parametrize("limit", [None, 1, 1500, 3000])
def test_a_long_table_is_cut_where_its_file_is(tmp_path, limit):
    draw = np.random.default_rng(1)
    lines = draw.choice([f"{verb} /{n} HTTP/1.1" for n in range(99) for verb in ("GET", "GET", "PUT")], 7000)
    frame = pd.DataFrame({"request": lines, "size": draw.integers(0, 30, 7000)})
    frame.to_csv(tmp_path / "t.csv", index=False)
    expected = outcome({"workload": {"trace": tmp_path / "t.csv", "limit": limit}})
    assert expected is not None and outcome({"workload": {"trace": frame, "limit": limit}}) == expected


def test_every_kind_of_table_reads_alike():
    lists = {"time": [1, 2, 4], "station": ["s2", "S1", "s2"], "item": [7, 8, 7], "size": [5, 6, 9]}
    kinds = [("time", ">u4"), ("station", "S2"), ("item", ">i8"), ("size", "f4")]
    records = np.array(list(zip(*lists.values(), strict=True)), kinds)
    arrays = {name: np.array(values) for name, values in lists.items()}
    dated = pd.DataFrame(lists, pd.to_datetime(lists["time"], unit="s")).drop(columns="time")
    lasting = arrays | {"time": arrays["time"].astype("m8[s]")}
    for table in (lists, records, arrays, pd.DataFrame(lists).set_index("item"), dated, lasting):
        workload = build({"workload.trace": table}).workload
        assert (workload.items, workload.sizes.tolist()) == (("7", "8"), [9, 6])
        assert (workload.requests.stations.tolist(), workload.requests.times.tolist()) == (
            [1, 0, 1],
            [0, 1, 3],
        )


@pytest.mark.parametrize(
    "times", [[None, 5, np.nan, 7], pd.to_datetime([None, 5, None, 7], unit="s"), ["", "5", None, "7"]]
)
def test_a_missing_time_is_that_of_a_neighbour(times):
    notes = Notes()
    instance = build({"workload.trace": {"time": times, "item": [1] * 4, "size": [1] * 4}}, notes)
    assert instance.workload.requests.times.tolist() == [0, 0, 0, 2]
    assert notes.lines[0].startswith("2 times could not be read")


def test_the_scenario_keeps_its_own_copy():
    table, graph = {"item": np.array([1, 2]), "size": np.array([5.0, 6.0])}, nx.path_graph(2)
    scenario = load_scenario(None, {"workload.trace": table, "topology.file": graph})
    table["item"][:], table["size"][:] = 3, 3
    graph.add_edge(1, 2)
    problem = build_instance(scenario).problem
    assert (problem.items, problem.sizes.tolist(), problem.stations) == (("1", "2"), [5, 6], ("0", "1"))


def test_an_item_may_be_a_pair():
    table = {"item": pd.MultiIndex.from_tuples([("film", 1), ("film", 2)]), "size": [1, 1]}
    assert build({"workload.trace": table}).workload.items == ("('film', 1)", "('film', 2)")


def test_odd_ids_stay_apart_and_can_be_written(tmp_path):
    ids = ["a\0b", "a\0c", "a\nb", b"\xff\xfe", "#", (1, 2), "item"]
    scenario = load_scenario(None, {"workload.trace": {"item": ids, "size": [1] * len(ids)}})
    instance = build_instance(scenario)
    assert len(instance.workload.items) == len(ids)
    assert figures(rerun(scenario, tmp_path)) == figures(instance)


GOOD = {"station": ["s1", "s2", "s1"], "item": ["a", "b", "c"], "size": [1, 2, 3]}


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (GOOD | {"size": [1, -2, 3]}, "row 1, column 'size': '-2' is negative"),
        (GOOD | {"size": [1, 2, np.nan]}, "row 2, column 'size': the value is missing"),
        (GOOD | {"size": [1, 2.5, 3]}, "row 1, column 'size': .*whole number of bytes"),
        (GOOD | {"size": [1, np.inf, 3]}, "row 1, column 'size': 'inf' is not a size"),
        (GOOD | {"size": [1, 10**14, 3]}, "row 1, column 'size': .*over the limit"),
        (GOOD | {"size": [1, "big", 3]}, "row 1, column 'size': 'big' is not a size"),
        (GOOD | {"size": [0, 0, 3]}, r"2 of 3 rows were skipped: 2 no size \(first in row 0\)"),
        (GOOD | {"size": 5}, "column 'size' must be a list"),
        (GOOD | {"size": np.ones((3, 2))}, "column 'size' must be a list"),
        (GOOD | {"size": [1]}, "column 'size' has 1 rows, but column 'item' has 3"),
        (GOOD | {"item": ["a", None, "c"]}, "row 1, column 'item': the value is missing"),
        (GOOD | {"item": pd.array([1, 2, None], "Int64")}, "row 2, column 'item': the value is missing"),
        (GOOD | {"item": pd.Categorical(["a", None, "a"])}, "row 1, column 'item': the value is missing"),
        (GOOD | {"item": ["a", ["b"], "c"]}, "row 1, column 'item': a list is not a name"),
        (GOOD | {"station": ["s1", "s1", "x"]}, "row 2, column 'station': unknown station 'x'"),
        (GOOD | {"station": ["s1", None, "x"]}, "row 1, column 'station': the value is missing"),
        (GOOD | {"time": [0, -1, 2]}, "row 1, column 'time': .*negative"),
        (GOOD | {"time": ["0", "1", "-2"]}, "row 2, column 'time': .*negative"),
        (GOOD | {"Size": [1, 2, 3]}, "two columns are named"),
        (GOOD | {"rate": [1, 2, 3]}, "it is demand"),
        ({"what": [1], "size": [1]}, "no column 'item'.*workload.columns.item"),
        (pd.DataFrame(GOOD).iloc[:0], "holds no requests"),
        (np.arange(3), "expected the path of a file, a DataFrame.*not a ndarray"),
    ],
)
def test_bad_tables(table, cause):
    with pytest.raises(InputError, match=rf"^settings\['workload.trace'\]: .*{cause}"):
        build({"workload.trace": table})


def test_mapped_columns():
    frame = pd.DataFrame({"a": [5, 6], "b": [10, 20]})
    assert build({"workload": {"trace": frame, "columns": {"item": "A", "size": 2}}}).workload.items == (
        "5",
        "6",
    )
    with pytest.raises(InputError, match="has no column 'c' for the size"):
        build({"workload": {"trace": frame, "columns": {"item": "a", "size": "c"}}})
    with pytest.raises(InputError, match="could be a column's name or its number"):
        build({"workload": {"trace": pd.DataFrame([[1, 2, 3]]), "columns": {"item": 1, "size": 2}}})


def test_clients_are_written_as_their_stations(tmp_path):
    (tmp_path / "clients.csv").write_text("client,station\nalice,s3\n")
    table = {"who": ["alice", "bobby", "alice"], "item": [1, 2, 3], "size": [4, 5, 6]}
    keys = {"trace": table, "columns": {"client": "who"}, "clients": tmp_path / "clients.csv"}
    scenario, notes = load_scenario(None, {"workload": keys}), Notes()
    instance = rerun(scenario, tmp_path / "out")
    assert figures(instance) == figures(build_instance(scenario))
    assert instance.workload.requests.stations[[0, 2]].tolist() == [2, 2]
    written = "".join(path.read_text() for path in (tmp_path / "out").rglob("*.*"))
    assert 'trace = "inputs/requests.csv"' in written and "alice" not in written and "bobby" not in written
    write_given(scenario, tmp_path / "out", notes)
    assert notes.lines == ["1 of 2 clients are not in workload.clients, and go by hash"]


def test_nothing_given_writes_nothing(tmp_path):
    scenario = load_scenario(None, [{"topology.file": nx.path_graph(2)}, "topology.kind=ring"])
    assert write_given(scenario, tmp_path / "out") is scenario and not (tmp_path / "out").exists()


@seeded
@given(
    kind=st.sampled_from([nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph]),
    links=st.lists(
        st.tuples(
            *[st.sampled_from([0, 1, 2, 7, "a", "Zürich", "#x"])] * 2,
            st.fixed_dictionaries(
                {},
                optional={
                    "hops": st.integers(0, 4),
                    "Bandwidth": st.sampled_from([100, 1.125, 1e9, "1 Gbit/s", None]),
                    "latency": st.sampled_from([2, "3us"]),
                    "loss": st.just(0.5),
                    "weight": st.just(9),
                },
            ),
        ),
        max_size=9,
    ),
    described=st.sampled_from([{}, {"name": "a"}, {"pos": (9.2, 45.5)}, {"label": 5, "lon": 1, "lat": 2}]),
)
def test_a_graph_gives_what_its_json_file_gives(tmp_path_factory, kind, links, described):
    graph, folder = kind(), tmp_path_factory.mktemp("given")
    graph.add_node(7, **described)
    graph.add_edges_from(links)
    before = copy.deepcopy(graph)
    (folder / "net.json").write_text(json.dumps(nx.node_link_data(graph, edges="links")))
    keys = {"workload": {"items": 3, "requests": 5, "warmup": 0}}
    expected = outcome(keys | {"topology.file": folder / "net.json"})
    assert outcome(keys | {"topology.file": graph}) == expected
    assert nx.utils.graphs_equal(graph, before)
    if expected is not None:
        assert figures(rerun(load_scenario(None, keys | {"topology.file": graph}), folder)) == expected[0]


def test_nodes_may_be_any_objects():
    grid = nx.grid_2d_graph(2, 2)
    keys = {"file": grid, "stations": [(0, 0), (1, 1)], "gateway": (0, 1)}
    problem = build({"topology": keys, "cache.capacity": {(0, 0): 1e9, "default": 0}}).problem
    assert (problem.stations, problem.capacities.tolist()) == (("(0, 0)", "(1, 1)"), [10**9, 0])

    graph = nx.Graph(
        [(1, "1", {"hops": np.int64(3), "delay": np.nan}), ("1", np.int8(2), {"bw": np.float32(0.1)})]
    )
    graph.nodes[1]["pos"] = np.array([9.0, 45.0])
    backhaul = build({"topology": {"file": graph, "stations": graph.nodes - {"1"}}}).network.backhaul
    assert (backhaul.nodes, backhaul.positions) == (("1", "1#2", "2"), {"1": (9, 45)})
    assert [(link.hops, link.bandwidth, link.delay) for link in backhaul.links] == [
        (3, None, None),
        (1, 1e5, None),
    ]


def test_stations_may_be_the_nodes_behind_the_labels(tmp_path):
    graph = nx.path_graph(3)
    nx.set_node_attributes(graph, {0: "Bern", 1: "Milan", 2: "Milan"}, "name")
    for stations in ([2, 0], [2.0, 0.0], ["Milan#2", "bern"]):
        table = {"station": stations, "item": [1, 1], "size": [1, 1]}
        scenario = load_scenario(None, {"topology.file": graph, "workload.trace": table})
        assert build_instance(scenario).workload.requests.stations.tolist() == [2, 0]
        assert rerun(scenario, tmp_path).workload.requests.stations.tolist() == [2, 0]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"file": nx.Graph()}, "holds no nodes"),
        ({"file": nx.Graph([("a", "b", {"hops": 0})])}, "the link from 'a' to 'b': hops: 0 is not between"),
        ({"file": nx.path_graph(2), "nearest": 1}, "topology.nearest and topology.center are for"),
        ({"file": [("a", "b")]}, "expected the path of a file or a networkx graph, not a list"),
    ],
)
def test_bad_graphs(keys, cause):
    with pytest.raises(InputError, match=rf"^settings\['topology.file'\]: {cause}"):
        build({"topology": keys})


def test_an_instance_unpickles_without_networkx_or_pandas():
    class Mast:
        def __str__(self):
            return "mast"

    frame = pd.DataFrame(
        {"time": pd.to_datetime([0, 1], utc=True), "item": pd.Categorical(["a", "b"]), "size": 1}
    )
    instance = build({"topology.file": nx.Graph([(Mast(), 1, {"owner": Mast()})]), "workload.trace": frame})
    code = (
        "import pickle, sys; instance = pickle.load(sys.stdin.buffer)\n"
        "print(instance.problem.stations, {'networkx', 'pandas'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(instance), cwd=ROOT)
    assert printed == b"('mast', '1') set()\n"
