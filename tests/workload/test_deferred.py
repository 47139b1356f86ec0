import pickle

from testbed.model.deferred import replaced, unread
from testbed.scenario.build import build_instance
from testbed.scenario.load import load_scenario


def test_a_traces_rates_and_labels_are_made_only_when_read(tmp_path):
    (tmp_path / "t.csv").write_text("time,station,item,size\n1,s1,a,5\n2,s2,b,5\n3,s2,b,5\n")
    instance = build_instance(load_scenario(None, {"workload.trace": tmp_path / "t.csv", "topology.size": 2}))
    workload = replaced(instance.workload, skipped={})
    assert callable(unread(workload, "rates")) and callable(unread(workload, "items"))
    for copy in (pickle.loads(pickle.dumps(instance)), instance):
        assert (copy.problem.items, copy.problem.rates.tolist()) == (("a", "b"), [[1, 0], [0, 2]])
        assert copy.problem.rates is copy.workload.rates
