"""Re-placement: python -m tests.benchmarks.periodic [--trace FILE]

The first table times the environment, with its resets. The second shows what pricing the moves gains.
"""

import argparse
import time

import cellcache

ENVIRONMENT = {"topology.size": 5, "workload.items": 200, "cache.capacity": "300 MB"}
DRIFT = {"workload.drift": 1, "workload.warmup": 100_000, "workload.requests": 300_000}
STEPS = 3000


def print_row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def steps_a_second(every):
    env = cellcache.make_env(settings=ENVIRONMENT | {"periodic.every": every})
    env.action_space.seed(1)
    actions = [env.action_space.sample() for _ in range(50)]
    env.reset()
    env.step(actions[0])  # This loads the kernels.
    start = time.process_time()
    env.reset(seed=1)
    for step in range(STEPS):
        if env.step(actions[step % len(actions)])[3]:
            env.reset()
    return STEPS / (time.process_time() - start)


def pricing(case, settings):
    fixed = cellcache.simulate(None, ["ip", "hindsight"], settings).table()["mean_hops"]
    cells = [f"{hops:.2f}" for hops in fixed]
    for keys in ({"periodic.move_weight": 0}, {}):
        (scheme,) = cellcache.simulate(None, ["periodic+ip"], settings | keys).to_dict()["schemes"].values()
        share = scheme["byte_hops"]["moved"] / scheme["byte_hops"]["predicted"]
        cells.append(f"{scheme['mean_hops']:.2f} ({share * scheme['mean_hops']:.2f})")
    print_row(case, *cells)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trace", action="append", default=[], help="a trace for 1 MB caches")
    traces = parser.parse_args().trace
    print_row("requests a period", "steps an episode", "steps a CPU second")
    for every in (100, 1000):
        print_row(f"{every:,}", f"{10_000 // every}", f"{steps_a_second(every):,.0f}")
    print()
    print_row("hops a byte (of which moves)", "ip", "hindsight", "periodic+ip, moves ignored", "periodic+ip")
    for trace in traces:
        settings = {"workload.trace": trace, "workload.train": "50%", "cache.capacity": "1 MB"}
        pricing(trace.rpartition("/")[2], settings)
    for periods in (10, 50):
        pricing(f"drift = 1, {periods} periods", DRIFT | {"periodic.every": 300_000 // periods})


if __name__ == "__main__":
    main()
