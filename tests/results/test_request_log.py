from decimal import Decimal

import numpy as np
import pytest

import cellcache
from testbed.errors import InputError
from testbed.results.request_log import write_columns


def test_numbers_are_written_as_python_rounds_them(tmp_path):
    draw = np.random.default_rng(1)
    numbers = np.concatenate([draw.normal(size=500) * 10.0 ** draw.integers(-5, 18, 500), [0, 100, 1e-6]])
    write_columns(tmp_path / "n.csv", {"n": np.append(numbers, np.nan), "row": np.arange(len(numbers) + 1)})
    *cells, missing = (line.split(",")[0] for line in (tmp_path / "n.csv").read_text().splitlines()[1:])
    assert missing == "" and cells[-3:] == ["0", "100", "0.000001"] and "e" not in "".join(cells).lower()
    assert list(map(float, cells)) == pytest.approx(
        [float(f"{Decimal(n):.6f}") for n in numbers], 1e-15, 1e-6
    )


def test_a_brief_folder_lacks_only_the_requests(tmp_path):
    settings = {"workload.items": 20, "workload.requests": 50, "topology.size": 2}
    full, brief = (
        cellcache.simulate(None, "lru", settings, out=tmp_path / str(flag), brief=flag)
        for flag in (False, True)
    )
    names = [{path.name for path in result.folder.iterdir()} for result in (full, brief)]
    assert names[0] - names[1] == {"requests"}
    assert brief.links().equals(full.links()) and brief.timeline().equals(full.timeline())
    with pytest.raises(InputError, match="without --brief"):
        cellcache.load(brief.folder).requests()
