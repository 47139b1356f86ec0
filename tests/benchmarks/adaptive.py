"""The speed and memory of `adaptive`: python -m tests.benchmarks.adaptive"""

import time
import tracemalloc

from testbed.experiment.plans import make_plan
from testbed.model.progress import Progress
from testbed.scenario.build import build_instance
from testbed.scenario.load import load_scenario
from testbed.simulation.predict import predict
from tests.benchmarks.simulator import REPEATS, print_row

REQUESTS = 1_000_000
CASES = {
    "the paper's star of 15": {},
    "ring of 15": {"topology.kind": "ring"},
    "star of 100, 100,000 items": {"topology.size": 100, "workload.items": 100_000},
    "`topozoo/TataNld`, 143 stations": {"topology.name": "topozoo/TataNld"},
}


def cpu_seconds(instance, plan):
    start = time.process_time()
    predict(instance, plan)
    return time.process_time() - start


def main():
    print_row("from a cold start", "requests a second", "peak MB of the replay")
    for case, settings in CASES.items():
        keys = {"workload.requests": REQUESTS, "workload.warmup": 0, **settings}
        instance = build_instance(load_scenario(None, [keys]))
        plan = make_plan(instance, "adaptive", Progress())
        seconds = min(cpu_seconds(instance, plan) for _ in range(REPEATS - 1))
        tracemalloc.start()
        seconds = min(seconds, cpu_seconds(instance, plan))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print_row(case, f"{round(REQUESTS / seconds, -3):,.0f}", f"{peak / 1e6:.0f}")


if __name__ == "__main__":
    main()
