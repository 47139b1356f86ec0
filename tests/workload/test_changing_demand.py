"""The shot-noise model and the daily cycle, against their definitions."""

import numpy as np
import pytest

import cellcache
from testbed.workload.changing_demand import DAY, ChangingDemand, DailyCycle, ShotNoise
from tests.workload.test_synthetic import workload

HOUR = 3600


@pytest.mark.parametrize("swing", [0, 0.6, 1])
@pytest.mark.parametrize("lifetime", [None, 5 * HOUR])
@pytest.mark.parametrize("hours", [3, 40])
def test_counts_follow_the_intensity(swing, lifetime, hours):
    generator, start, end, count = np.random.default_rng(hours), -HOUR, (hours - 1) * HOUR, 100_000
    rates, peaks = generator.uniform(1, 5, (3, 8)), np.array([0.5, 9, 13]) * HOUR
    shots = lifetime and ShotNoise.drawn(lifetime, 8, start, end, generator)
    drawn = ChangingDemand(rates, DailyCycle(swing, peaks), shots).draw(count, start, end, generator)
    assert len(drawn) == count and (np.diff(drawn.times) >= 0).all()

    times = start + (np.arange(10_000) + 0.5) * (end - start) / 10_000
    intensity = rates[:, :, None] * (1 + swing * np.cos(2 * np.pi * (times - peaks[:, None, None]) / DAY))
    if shots:
        ages = (times - shots.births[:, None]) / lifetime
        intensity = intensity * ages * np.exp(-2 * ages) * ((ages > 0) & (ages < 5))
    expected = intensity.reshape(3, 8, 10, -1).sum(axis=3) * count / intensity.sum()
    counts = np.zeros_like(expected)
    np.add.at(counts, (drawn.stations, drawn.items, (drawn.times * 10 / (end - start)).astype(int)), 1)
    assert not counts[expected == 0].any()
    enough = expected > 10
    chi_squared = ((counts - expected)[enough] ** 2 / expected[enough]).sum()
    assert abs(chi_squared - enough.sum()) < 4 * np.sqrt(2 * enough.sum())


def test_items_live_through_warm_up_and_replay_and_solvers_see_only_the_start():
    made = workload(items=4000, zipf=0, requests=200_000, lifetime=HOUR)
    before, after = made.warmup, made.requests
    assert len(before) == len(after) and made.rates.sum() == pytest.approx(len(after))
    # Births are steady, so the load is too, from the first hour on.
    hourly = np.histogram(np.concatenate([before.times, DAY + after.times]), 48, (0, 2 * DAY))[0]
    assert hourly / hourly.mean() == pytest.approx(1, abs=0.25)
    counts = np.bincount(after.items)
    means = np.bincount(after.items, after.times) / np.maximum(counts, 1)
    inside = ((means > 3 * HOUR) & (means < 19 * HOUR))[after.items]
    spread = (after.times - means[after.items])[inside].std()
    assert spread == pytest.approx(HOUR / np.sqrt(2), rel=0.03)  # that of a gamma law of shape 2
    seen = made.rates.sum(axis=0)
    for part in (before.items[-500:], after.items[:500]):
        assert seen[part].mean() == pytest.approx((seen**2).sum() / seen.sum(), rel=0.08)
    assert not seen[after.items[after.times > 5 * HOUR]].any()


def test_the_daily_cycle_moves_load_among_stations_and_runs_on_from_the_warm_up():
    made = workload(requests=200_000, daily_cycle=0.6, users=(10, 10), warmup=400_000)
    assert np.array_equal(made.rates, workload(requests=200_000, users=(10, 10)).rates)
    before, after = (
        np.array([2 * np.exp(2j * np.pi * part.times[part.stations == s] / DAY).mean() for s in range(4)])
        for part in (made.warmup, made.requests)
    )
    assert np.abs(after) == pytest.approx(0.6, abs=0.02)
    assert np.diff(np.sort(np.angle(after))) == pytest.approx(np.pi / 2, abs=0.05)
    assert before == pytest.approx(after, abs=0.03)


def test_a_duration_alone_only_adds_times():
    plain, timed = workload(drift=0.5), workload(drift=0.5, duration=50)
    assert plain.requests.times is None
    assert np.array_equal(plain.requests.items, timed.requests.items)
    assert np.array_equal(plain.warmup.items, timed.warmup.items)
    gaps = np.diff(timed.requests.times)
    assert (gaps.mean(), gaps.std()) == pytest.approx((0.005, 0.005), rel=0.05)
    assert np.diff(timed.warmup.times).mean() == pytest.approx(0.005, rel=0.05)


def test_the_seed_alone_decides_the_requests():
    keys = {"lifetime": HOUR, "daily_cycle": 0.5}
    base, same, other = (workload(**keys, **own).requests for own in ({}, {"capacity": 5}, {"seed": 2}))
    assert np.array_equal(base.items, same.items) and np.array_equal(base.times, same.times)
    assert not np.array_equal(base.items, other.items)


def test_a_catalogue_with_nothing_alive_is_refused():
    with pytest.raises(cellcache.InputError, match=r"workload\.lifetime.*no item is alive"):
        cellcache.simulate(None, "lru", {"workload.items": 3, "workload.lifetime": "1s"})
