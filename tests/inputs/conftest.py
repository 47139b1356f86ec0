import pytest

from testbed.inputs.trace.read import read_trace
from testbed.model.progress import Progress
from testbed.model.settings import WorkloadSettings
from testbed.scenario.inspection import summarise


@pytest.fixture
def saved(tmp_path):
    def saved(content, name="file"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return saved


@pytest.fixture
def trace_of(saved):
    return lambda content, **settings: read_trace(saved(content), WorkloadSettings(**settings))


@pytest.fixture
def inspected(saved):
    return lambda content, *keys, name="file": summarise(saved(content, name), list(keys), Progress())
