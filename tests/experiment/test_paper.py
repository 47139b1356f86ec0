import csv
import json

import pytest
from matplotlib.image import imread

SMALL = [
    "--set=workload.items=60",
    "--set=workload.item_size=[1000000000,2000000000]",
    "--set=solver.gap=0.2",
]


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_each_figure_comes_as_png_pdf_and_csv(cellcache, tmp_path):
    small = [*SMALL, "--set=workload.requests=2000"]
    done = cellcache("paper", *small, "--seeds=1", "--draws=3", "--out=out")
    assert done.returncode == 0, done.stdout + done.stderr
    out = tmp_path / "out"
    for number in (3, 4, 5, 6):
        assert imread(out / f"figure{number}.png").std() > 0.02
        assert (out / f"figure{number}.pdf").read_bytes().startswith(b"%PDF")
        assert f"Figure {number}." in (out / "report.html").read_text()

    # The scenario itself lies on all three curves, and is the CDF's first draw.
    alone = json.loads(cellcache("simulate", *small, "--scheme=lru", "--scheme=local", "--json").stdout)[
        "schemes"
    ]
    for number, key, value in (
        (3, "cache.capacity", 5e9),
        (4, "topology.size", 15),
        (5, "workload.zipf", 0.8),
    ):
        table = {
            (float(row[key]), row["scheme"], row["metric"]): row for row in rows(out / f"figure{number}.csv")
        }
        mean = float(table[value, "local", "total_j_per_request"]["mean"])
        assert mean == pytest.approx(alone["local"]["energy_j"] / 2000)
    draws = [
        row
        for row in rows(out / "figure6.csv")
        if (row["scheme"], row["metric"]) == ("local", "total_over_lru")
    ]
    ratios = {row["seed"]: float(row["ratio"]) for row in draws}
    assert ratios["1"] == pytest.approx(alone["local"]["energy_j"] / alone["lru"]["energy_j"])
    assert list(ratios.values()) == sorted(ratios.values())
    assert [float(row["cdf"]) for row in draws] == pytest.approx([1 / 3, 2 / 3, 1])


@pytest.mark.lab
def test_measured_points_lie_just_above_the_curves(cellcache, tmp_path):
    keys = ["--set=topology.size=3", "--set=workload.requests=300"]
    done = cellcache(
        "paper", *SMALL, *keys, "--figure=5", "--figure=6", "--seeds=1", "--draws=2", "--emulate", "--out=out"
    )
    assert done.returncode == 0, done.stdout + done.stderr
    energy = {
        (row["source"], row["workload.zipf"], row["scheme"]): float(row["mean"])
        for row in rows(tmp_path / "out/figure5.csv")
        if row["metric"] == "total_j_per_request"
    }
    ratios = [
        value / energy[("simulated", *key[1:])] for key, value in energy.items() if key[0] == "measured"
    ]
    assert len(ratios) == 3 * 4 and all(1 < ratio < 1.5 for ratio in ratios)
    assert "measured" in {row["source"] for row in rows(tmp_path / "out/figure6.csv")}
