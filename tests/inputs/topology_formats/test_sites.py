import math
import random

import networkx as nx
import pytest

from testbed.errors import InputError
from testbed.inputs import limits
from testbed.inputs.topology.read import read_topology


@pytest.fixture
def read(tmp_path):
    def read(text, *choice):
        (tmp_path / "sites.csv").write_text(text, encoding="utf-8")
        return read_topology(tmp_path / "sites.csv", *choice)

    return read


def haversine(one, other):
    (north, east), (other_north, other_east) = (map(math.radians, site) for site in (one, other))
    across = math.cos(north) * math.cos(other_north) * math.sin((east - other_east) / 2) ** 2
    return math.asin(math.sqrt(math.sin((north - other_north) / 2) ** 2 + across))


def scattered(seed):
    """Far north and across the date line, where plain degrees mislead."""
    draw = random.Random(seed)
    sites = {f"s{n}": (draw.uniform(70, 72), draw.uniform(357, 363) % 360 - 180) for n in range(1, 31)}
    return sites, "lat,lon\n" + "".join(f"{north},{east}\n" for north, east in sites.values())


@pytest.mark.parametrize("seed", range(4))
def test_the_rule_is_the_shortest_tree_and_two_neighbours(read, seed):
    sites, text = scattered(seed)
    full = nx.Graph((a, b, {"weight": haversine(sites[a], sites[b])}) for a in sites for b in sites if a != b)
    expected = set(map(frozenset, nx.minimum_spanning_tree(full).edges))
    for site in sites:
        expected |= {
            frozenset((site, to)) for to in sorted(full[site], key=lambda b: full[site][b]["weight"])[:2]
        }
    assert {frozenset((link.source, link.target)) for link in read(text).links} == expected


def test_nearest_to_a_center(read):
    sites, text = scattered(9)
    backhaul = read(text, 5, (71, 180))
    assert set(backhaul.nodes) == set(sorted(sites, key=lambda site: haversine(sites[site], (71, 180)))[:5])
    assert backhaul.skipped == {"sites beyond the nearest": 25}


def test_nearest_keeps_to_the_crowd_by_default(read):
    assert read("name,lat,lon\nfar,0,0\na,50,8\nb,50.1,8\nc,50,8.1\n", 3).nodes == ("a", "b", "c")


@pytest.mark.parametrize(
    "text",
    [
        "SITE_ID,LATITUDE,LONGITUDE\na,-37.5,144.125\nb,1,-2\n",
        "radio,cell,lon,lat\nLTE,a,144.125,-37.5\nLTE,sector,144.125,-37.5\nLTE,b,-2,1\nGSM,c,,\n",
        "Name;Latitude (deg);Lng\na;-37,5;144,125\nb;1;-2\n",
        "id,siteLat,siteLong\na,37°30'S,144°7'30\"E\nb,1 N,2.0 W\n",
        "X,Y,name\n1.44125E+02,-37.5,a\n-2,1,b\n",
    ],
)
def test_spellings(read, text):
    assert read(text).positions == {"a": (144.125, -37.5), "b": (-2, 1)}


@pytest.mark.parametrize(
    ("text", "nearest", "cause"),
    [
        ("lat,lon\n1,2\n144,-37\n", None, "line 3: latitude: '144' is not in degrees"),
        ("lat,lon\n1,nan\n", None, "line 2: longitude"),
        ("lat,lon\n1 E,2\n", None, "line 2: latitude"),
        ("lat,lon\n1,2\n", 2, "fewer than"),
        ("lat,lon\n1,1\n2,2\n3,3\n4,4\n", None, "topology.nearest"),
        ("source,target\na,b\n", 2, "for site coordinates"),
    ],
)
def test_refusals(read, monkeypatch, text, nearest, cause):
    monkeypatch.setattr(limits, "STATIONS", 3)
    with pytest.raises(InputError, match=cause):
        read(text, nearest)
