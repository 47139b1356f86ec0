import numpy as np
import pytest

from testbed.errors import InputError
from testbed.inputs.demand import read_demand
from testbed.workload.popularity import zipf_exponent

HEADER = "station,item,rate,size\n"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "demand.csv").write_text(text)
        return read_demand(tmp_path / "demand.csv", ["a", "b", "idle"])

    return read


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "b,x,1.125,1500\na,y,1200.5,2000000\na,x,0,1500\n",
        HEADER + 'B , x,1.125,\nA,y,"1,200.5",2 mb\na,x,0,"1,500"\n',
        "Demand;;;\nStation;Item;Rate (1/s);Size\nb;x;1,125;1.500\n;;;\na;y;1.200,5;2.000.000\n",
        "size_kB\tcontent\tcell\trequests\n1.5\tx\tb\t1.125\n2000\ty\ta\t1200\n2000\ty\ta\t0.5\n",
    ],
)
def test_as_people_save_it(read, text):
    demand = read(text)
    assert (demand.items, demand.sizes.tolist()) == (("x", "y"), [1500, 2_000_000])
    assert demand.rates.tolist() == [[0, 1200.5], [1.125, 0], [0, 0]]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("a,x,1,5\nc,x,1,5", r"demand\.csv, line 3: unknown station 'c'"),
        ("a,x,-1,5", "line 2: rate: '-1' is negative"),
        ("a,x,nan,5", "line 2: rate"),
        ("a,x,1e30,5", "line 2: .*limit"),
        ("a,x,1,0", "line 2: size"),
        ("a,x,1,", "line 2: the size is missing"),
        ("a,x,0,5,100", "line 2: 5 fields"),
        ('a,x,"1,500",5', "line 2: .*could mean"),
        ("a,x,1,5\nb,x,1,6", "line 3: item 'x' has 6 bytes here, but 5 in line 2"),
        ("a,x,0,5", "every rate is 0"),
        ("", "no rows"),
    ],
)
def test_refusals(read, rows, cause):
    with pytest.raises(InputError, match=cause):
        read(HEADER + rows)


@pytest.mark.parametrize("exponent", [0.6, 0.8, 1.2])
def test_the_zipf_fit_finds_the_exponent_of_a_sample(exponent):
    chances = np.arange(1.0, 10_001) ** -exponent
    counts = np.random.default_rng(1).multinomial(100_000, chances / chances.sum())
    assert zipf_exponent(counts) == pytest.approx(exponent, abs=0.05)
