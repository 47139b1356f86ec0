"""The lab's pure parts."""

import numpy as np
import pytest

from testbed.coding.codes import decodable
from testbed.lab.deploy.fill_caches import stage_replacement
from testbed.lab.deploy.redirects import ChunkPlacement, RedirectPlanner
from testbed.lab.preflight import FreeSpace, check_fit, choose_scale
from testbed.lab.processes.daemons import LabError
from testbed.scenario.build import build_instance
from testbed.scenario.load import load_scenario


def instance(*settings):
    return build_instance(load_scenario(None, settings))


@pytest.mark.parametrize("seed", range(60))
def test_a_re_placement_never_exceeds_a_capacity_nor_evicts_early_without_need(seed):
    draw = np.random.default_rng(seed)
    sizes = draw.integers(1, 50, 12)
    old, new = draw.choice([0.0, 0.0, 2.0, 4.0], (2, 3, 12))
    slack = draw.choice([0, 40, 10_000])
    capacities = np.maximum(old @ sizes, new @ sizes) + slack
    early, between = stage_replacement(old, new, sizes, capacities.astype(int).tolist())
    assert (np.where(early, new, old) @ sizes <= capacities).all() and not old[early].any()
    assert ((between == 0) | (between == old) | (early & (between == new))).all()
    assert (np.where(new > 0, new, between) @ sizes <= capacities).all()
    assert (between[old == new] == old[old == new]).all()
    if slack == 10_000:
        assert (between[new == 0] == old[new == 0]).all() and early[(old == 0) & (new > 0)].all()


@pytest.mark.parametrize("code", ["raptorq", "rlnc"])
def test_planned_chunk_sets_are_distinct_and_redrawn_until_they_decode(code):
    redirect_planner = RedirectPlanner(
        instance("topology.size=6", "workload.items=300", "coding.chunks=8", f"coding.code={code}")
    )
    contents = ChunkPlacement(np.random.default_rng(1).integers(0, 4, (6, 300)).astype(float), True, {})
    all_redirects = redirect_planner.for_placement(contents)
    assert redirect_planner.redraw(contents, all_redirects) > 0
    assert all_redirects == redirect_planner.for_placement(contents)
    for redirects in all_redirects:
        for share_list in redirects.share_lists.values():
            ids = [chunk for share in share_list for chunk in range(share.first, share.first + share.planned)]
            assert len(ids) == len(set(ids)) == 8 and decodable(code, 8, ids)


def test_the_default_scale_keeps_runs_short_and_small_items_whole():
    assert choose_scale(instance()) == 0.001
    assert choose_scale(instance("workload.requests=1000000")) == 0.001
    assert choose_scale(instance("workload.items=100", "workload.item_size=[1000,20000]")) == 1


def test_a_run_that_cannot_fit_is_refused_with_a_scale_that_does():
    true_size, laptop = instance("emulation.scale=1"), FreeSpace(memory=4e9, disk=20e9)
    with pytest.raises(LabError, match=r"about 75.\d GB in .*emulation.scale=0.1$"):
        check_fit(true_size, laptop)
    check_fit(instance("emulation.scale=0.1"), laptop)
    with pytest.raises(LabError, match=r"of memory.*emulation.scale=0.01$"):
        check_fit(true_size, FreeSpace(memory=4e9, disk=1e12, disk_is_memory=True))
    with pytest.raises(LabError, match="fewer stations"):
        check_fit(true_size, FreeSpace(memory=1e8, disk=1e12))
