"""Trains a small caching agent with numpy alone, and compares it on seeds that it has never seen.

    python examples/learning_agent.py

The agent scores each item at each cache by a weighted sum of five features. The cross-entropy method finds
the weights: it draws some at random, plays an episode with each, and draws the next ones near the best.
"""

from functools import partial

import numpy as np

import cellcache

SETTINGS = {
    "topology.size": 5,
    "workload.items": 200,
    "cache.capacity": "300 MB",
    "workload.similarity": 0.5,
    "workload.drift": 1,
    "workload.requests": 4000,
    "workload.warmup": 1000,
    "periodic.every": 200,
}
FEATURES = ("demand here", "demand anywhere", "held here", "other copies", "keenest station")
HELD_OUT_SEEDS = range(1000, 1010)


def act(weights, observation):
    demand, held = observation["demand"], observation["contents"]
    features = (
        np.log(demand + 1e-3),
        np.log(demand.sum(axis=0) + 1e-3),
        held,
        np.minimum(held.sum(axis=0) - held, 1),
        demand == demand.max(axis=0),
    )
    total = sum(weight * feature for weight, feature in zip(weights, features, strict=True))
    return 0.5 + np.arctan(total) / np.pi  # Every score is above 0, so the caches stay full.


def most_popular(observation):
    return observation["demand"] / (1 + observation["demand"])


def never_move(observation):
    """Fills the caches once, and then does nothing."""
    return observation["contents"] if observation["contents"].any() else most_popular(observation)


def hops_a_byte(env, policy, seed):
    observation, _ = env.reset(seed=seed)
    cost, size, over = 0.0, 0.0, False
    while not over:
        observation, reward, _, over, info = env.step(policy(observation))
        cost, size = cost - reward, size + info["requested_bytes"]
    return cost / size


def train(env, rounds=10, candidates=20, elite=5):
    random = np.random.default_rng(0)
    mean, spread = np.zeros(len(FEATURES)), np.ones(len(FEATURES))
    for seed in range(rounds):  # All of a round's candidates meet the same requests.
        drawn = random.normal(mean, spread, (candidates, len(FEATURES)))
        costs = [hops_a_byte(env, partial(act, weights), seed) for weights in drawn]
        best = drawn[np.argsort(costs)[:elite]]
        mean, spread = best.mean(axis=0), best.std(axis=0) + 0.1
    return mean


def held_out(env, policy):
    return np.mean([hops_a_byte(env, policy, seed) for seed in HELD_OUT_SEEDS])


def main():
    env = cellcache.make_env(settings=SETTINGS)
    weights = train(env)
    print("weights:", ", ".join(f"{name} {each:.2f}" for name, each in zip(FEATURES, weights, strict=True)))
    policies = {
        "untrained": partial(act, np.zeros(len(FEATURES))),
        "never move": never_move,
        "most popular": most_popular,
        "trained": partial(act, weights),
    }
    for name, policy in policies.items():
        print(f"{name:13} {held_out(env, policy):5.2f} hops a byte on {len(HELD_OUT_SEEDS)} new seeds")

    # The trained agent is an ordinary scheme. `cellcache.run` would measure it on packets.
    schemes = {name: name for name in ("lru", "periodic+ip", "hindsight")}
    schemes["agent"] = ("periodic", cellcache.ScoringAgent(policies["trained"]))
    print(cellcache.simulate(None, schemes, SETTINGS | {"seed": HELD_OUT_SEEDS[0]}))


if __name__ == "__main__":
    main()
