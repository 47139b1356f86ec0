"""The problem with routes, stated plainly: as one linear program, and by trying everything."""

import itertools

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def request_costs(problem, objective):
    """K x N x (K + 1): what station i's requests for item j add to the objective, if source k serves them."""
    rates, sizes = problem.rates[:, :, None], problem.sizes[None, :, None]
    if objective == "energy":
        return rates * (
            sizes * problem.hops[:, None] if problem.rewards is None else -problem.rewards[:, None]
        )
    network, (trips, slowness) = problem.network, np.zeros((2, *problem.hops.shape))
    for i, k in np.ndindex(trips.shape):
        for number, _ in network.path(k, i):
            link = network.links[number]
            trips[i, k] += 4 * (link.delay or 0)
            slowness[i, k] = max(slowness[i, k], 8 / link.bandwidth if link.bandwidth else 0)
    return rates / rates.sum() * (trips[:, None] + sizes * slowness[:, None])


def link_rows(problem):
    """The utilisation of each link and direction (row) for each X, in the order of `request_costs`."""
    network, (stations, items) = problem.network, problem.rates.shape
    bits = 8 * problem.rates * problem.sizes * problem.request_rate / problem.rates.sum()
    rows, columns, values = [], [], []
    for i, k in np.ndindex(problem.hops.shape):
        for number, forward in network.path(k, i):
            rows.append(np.full(items, 2 * number + (not forward)))
            columns.append((i * items + np.arange(items)) * (stations + 1) + k)
            values.append(bits[i] / (network.links[number].bandwidth or np.inf))
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_matrix(entries, shape=(2 * len(network.links), stations * items * (stations + 1)))


def plain_lp(problem, limit, objective="energy", method="highs"):
    """The optimum by HiGHS, or None if it finds none. The objective "peak" gives the least peak."""
    stations, items = problem.rates.shape
    i, j, k = np.indices((stations, items, stations + 1)).reshape(3, -1)
    cached, links, unit = np.flatnonzero(k < stations), link_rows(problem), problem.sizes.mean()
    # The columns are X, W and the peak.
    upper = sparse.bmat(
        [
            [links, None, sparse.csr_matrix(-np.ones((links.shape[0], 1)))],
            [None, sparse.kron(sparse.identity(stations), problem.sizes[None] / unit), None],
            [
                sparse.identity(len(k), format="csr")[cached],
                -sparse.identity(stations * items, format="csr")[k[cached] * items + j[cached]],
                None,
            ],
        ]
    )
    most = np.concatenate([np.zeros(links.shape[0]), problem.capacities / unit, np.zeros(len(cached))])
    demands = sparse.csr_matrix(
        (np.ones(len(k)), (i * items + j, np.arange(len(k)))), (stations * items, upper.shape[1])
    )
    costs, bounds = np.zeros(upper.shape[1]), np.tile([0.0, 1.0], (upper.shape[1], 1))
    bounds[-1, 1] = limit or np.inf
    if objective == "peak":
        costs[-1] = 1
    else:
        costs[: len(k)] = request_costs(problem, objective).ravel()
    scale = abs(costs[costs != 0]).mean()
    found = linprog(costs / scale, upper, most, demands, np.ones(stations * items), bounds, method=method)
    return found.fun * scale if found.status == 0 else None


def every_routing(problem, objective="energy"):
    """The cost and the peak of each way to serve whole items whose copies fit the caches."""
    stations, items = problem.rates.shape
    sources = np.array(list(itertools.product(range(stations + 1), repeat=stations * items)), np.int8)
    taken = sources.reshape(-1, stations, items, 1) == np.arange(stations + 1)
    used = np.einsum("njk,j->nk", taken.any(axis=1)[:, :, :-1], problem.sizes)
    taken = taken[(used <= problem.capacities).all(axis=1)].reshape(-1, stations * items * (stations + 1))
    return taken @ request_costs(problem, objective).ravel(), (link_rows(problem) @ taken.T).max(axis=0)
