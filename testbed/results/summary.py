"""Boils an instance and its outcomes down to the plain data of result.json."""

from __future__ import annotations

from dataclasses import asdict

import numpy as np

from testbed.model.arrays import Floats
from testbed.model.instance import Instance
from testbed.model.outcome import Measurement, Outcome, Transfers
from testbed.model.placement import Placement
from testbed.model.plan import Plan, StaticPlan
from testbed.model.settings import JOULES_A_BYTE, EnergySettings
from testbed.results.files import Document

TOP_ITEMS = 3
QUANTILES = (*(step / 100 for step in range(100)), 0.995, 0.999, 1.0)


def describe_instance(instance: Instance) -> Document:
    network, workload = instance.network, instance.workload
    return {
        "seed": instance.scenario.seed,
        "energy": asdict(instance.scenario.energy),
        "network": {
            "nodes": list(network.backhaul.nodes),
            "stations": list(network.stations),
            "capacities": instance.problem.capacities.tolist(),
            "gateway": network.gateway,
            "origin_hops": network.uplink.hops,
            "skipped": dict(network.backhaul.skipped),
            "links": [
                [network.node_index[link.source], network.node_index[link.target], link.hops]
                for link in network.backhaul.links
            ],
        },
        "workload": {
            "items": len(workload.items),
            "catalogue_bytes": sum(workload.sizes.tolist()),
            "requests": len(workload.requests),
            "requested_bytes": int(_requested(instance).sum()),
            "warmup": len(workload.warmup),
            "skipped": dict(workload.skipped),
        },
    }


def describe_outcome(instance: Instance, outcome: Outcome) -> Document:
    measurement, constants = outcome.measurement, instance.scenario.energy
    transfers = outcome.predicted if measurement is None else measurement.delivered
    traffic = _traffic(instance, transfers)
    predicted = _byte_hops(
        instance, traffic if measurement is None else _traffic(instance, outcome.predicted)
    )
    loads = instance.network.link_loads(traffic)
    served = _served(instance, transfers)
    shares = served.sum(axis=0) / max(served.sum(), 1e-300)
    radio, backhaul = _joules(constants, _requested(instance).sum(), predicted)
    scheme: Document = {
        "valid": True,
        "requests": len(instance.workload.requests),
        "failed": 0,
        "replay_seconds": float(outcome.replay_seconds),
        "energy_j": radio + backhaul,
        "byte_hops": {"predicted": predicted, "delivered": None, "wire": None},
        "shares": dict(zip(("local", "peer", "origin"), shares.tolist(), strict=True)),
        "energy": {
            "radio_j": radio,
            "backhaul_j": backhaul,
            "origin_link_j": _joules(constants, 0, loads[-1].sum() * instance.network.uplink.hops)[1],
            "predicted_j": radio + backhaul,
        },
        "saving": None,
        "latency": None,
        "problems": [],
        "warnings": [],
        "placement": _describe_plan(instance, outcome.plan),
        "served": [[plain(size) for size in row] for row in served],
        "traffic": [
            [int(target), int(source), plain(traffic[target, source])]
            for target, source in np.argwhere(traffic)
        ],
        "link_bytes": [[plain(size) for size in row] for row in loads],
    }
    if measurement is not None:
        _add_measurement(scheme, instance, measurement, _byte_hops(instance, traffic))
    return scheme


def add_savings(schemes: dict[str, Document]) -> None:
    """Each scheme's share of energy saved against `lru`, if that ran and is valid."""
    lru = schemes.get("lru")
    if lru is None or not lru["valid"]:
        return
    for scheme in schemes.values():
        pairs = {
            "total": (scheme["energy_j"], lru["energy_j"]),
            "backhaul": (scheme["energy"]["backhaul_j"], lru["energy"]["backhaul_j"]),
        }
        scheme["saving"] = {key: 1 - ours / base if base else None for key, (ours, base) in pairs.items()}


def transfer_kinds(instance: Instance, transfers: Transfers) -> Floats:
    """3 x rows: the bytes that each row adds to its request's local, peer and origin parts.

    What hash routing relays from the origin counts as the origin's, and not also as the home's.
    """
    origin = transfers.sources == len(instance.network.stations)
    local = transfers.sources == transfers.targets
    relayed = origin & (transfers.targets != instance.workload.requests.stations[transfers.requests])
    return np.stack([local, (~local & ~origin).astype(np.int8) - relayed, origin]) * transfers.sizes


def _add_measurement(
    scheme: Document, instance: Instance, measurement: Measurement, delivered: float
) -> None:
    constants = instance.scenario.energy
    delivered += plain(measurement.detour_byte_hops)
    radio, backhaul = _joules(constants, measurement.radio_wire_bytes, measurement.wire_byte_hops)
    payload = sum(_joules(constants, measurement.radio_payload_bytes, delivered))
    coding = _joules(constants, 0, measurement.coding_byte_hops)[1]
    moved = _joules(constants, 0, measurement.moved_byte_hops)[1]
    loads = np.zeros((len(instance.network.links), 2))
    for ledger in measurement.links:
        loads[ledger.link, 0 if ledger.forward else 1] = round(ledger.counted / measurement.scale)
    counted = loads.sum(axis=1) * [link.hops for link in instance.network.links]
    failed = int(np.count_nonzero(~measurement.succeeded))
    unexcused = failed - measurement.stranded
    problems = list(measurement.problems) or ([f"{unexcused:,} of the requests failed"] if unexcused else [])
    scheme["byte_hops"].update(
        delivered=delivered,
        wire=round(measurement.wire_byte_hops),
        coding=round(measurement.coding_byte_hops),
        fill=round(measurement.fill_byte_hops),
    )
    scheme["energy"].update(
        radio_j=radio,
        backhaul_j=backhaul,
        origin_link_j=backhaul * float(counted[-1] / max(counted.sum(), 1)),
        payload_j=payload,
        coding_j=coding,
        moved_j=moved,
        protocol_j=radio + backhaul - payload - coding - moved,
        fill_j=_joules(constants, 0, measurement.fill_byte_hops)[1],
    )
    scheme.update(
        valid=not problems,
        failed=failed,
        retries=int(measurement.retries.sum()),
        scale=measurement.scale,
        energy_j=radio + backhaul,
        latency=_describe_latency(measurement.latencies[measurement.succeeded]),
        problems=problems,
        warnings=list(measurement.warnings),
        details=measurement.details,
        link_bytes=loads.astype(np.int64).tolist(),
    )


def _describe_latency(seconds: Floats) -> Document | None:
    seconds = seconds[np.isfinite(seconds)]
    if not len(seconds):
        return None
    values = dict(zip(QUANTILES, np.quantile(seconds, QUANTILES).round(7).tolist(), strict=True))
    return {
        "p50": values[0.5],
        "p99": values[0.99],
        "quantiles": list(values),
        "seconds": list(values.values()),
    }


def _describe_plan(instance: Instance, plan: Plan) -> Document | None:
    if not isinstance(plan, StaticPlan):
        return None
    placement, rounding = plan.placement, None
    if plan.unrounded_byte_hops is not None:
        base = plan.unrounded_byte_hops if placement.bound is None else placement.bound
        rounding = {
            "chunks": plan.chunks,
            "unrounded_byte_hops": float(plan.unrounded_byte_hops),
            "cost": float(placement.byte_hops / base - 1) if base > 0 else None,
        }
    return {
        "status": placement.status,
        "seconds": float(placement.seconds),
        "byte_hops": plain(placement.byte_hops),
        "bound": None if placement.bound is None else plain(placement.bound),
        "rounding": rounding,
        "prices": _describe_prices(instance, placement),
        "stores": _describe_stores(instance, placement),
    }


def _describe_prices(instance: Instance, placement: Placement) -> Document | None:
    if placement.prices is None:
        return None
    if instance.problem.rewards is not None:
        return {"unit": "reward", "per_gb": (placement.prices * 1e9).tolist()}
    joules = _joules(instance.scenario.energy, 0, 1e9)[1]
    return {"unit": "J", "per_gb": (placement.prices * joules).tolist()}


def _describe_stores(instance: Instance, placement: Placement) -> list[Document]:
    problem, stores = instance.problem, []
    holders = np.count_nonzero(placement.stored, axis=0)
    for station, parts in enumerate(placement.stored):
        held = np.flatnonzero(parts)
        sizes, whole = parts[held] * problem.sizes[held], parts[held] == 1
        popular = held[np.argsort(-problem.rates[station, held], kind="stable")[:TOP_ITEMS]]
        stores.append(
            {
                "items": len(held),
                "sole_bytes": plain(sizes[whole & (holders[held] == 1)].sum()),
                "replicated_bytes": plain(sizes[whole & (holders[held] > 1)].sum()),
                "coded_bytes": plain(sizes[~whole].sum()),
                "top_items": [problem.items[item] for item in popular],
            }
        )
    return stores


def _requested(instance: Instance) -> Floats:
    return instance.workload.sizes.astype(np.float64)[instance.workload.requests.items]


def _served(instance: Instance, transfers: Transfers) -> Floats:
    """K x 3: the bytes that each station's users got locally, from peers and from the origin."""
    stations = instance.workload.requests.stations[transfers.requests]
    count = len(instance.network.stations)
    sums = [np.bincount(stations, sizes, count) for sizes in transfer_kinds(instance, transfers)]
    return np.maximum(np.column_stack(sums), 0.0)


def _traffic(instance: Instance, transfers: Transfers) -> Floats:
    """Summed in whole chunk-bytes, so that the order of the rows cannot change the last digit."""
    chunks = instance.scenario.coding.chunks
    exact = Transfers(
        transfers.requests, transfers.sources, transfers.targets, np.rint(transfers.sizes * chunks)
    )
    return exact.traffic(len(instance.network.stations)) / chunks


def _byte_hops(instance: Instance, traffic: Floats) -> float:
    chunks, used = instance.scenario.coding.chunks, traffic > 0
    pairs = zip(traffic[used].tolist(), instance.network.hops[used].tolist(), strict=True)
    total = sum(round(size * chunks) * round(hops) for size, hops in pairs)
    return total / chunks if total % chunks else total // chunks


def _joules(constants: EnergySettings, radio_bytes: float, byte_hops: float) -> tuple[float, float]:
    """Radio and backhaul energy."""
    return float(JOULES_A_BYTE * constants.radio * radio_bytes), float(
        JOULES_A_BYTE * constants.hop * byte_hops
    )


def plain(size: float) -> float:
    """A whole count becomes a JSON integer."""
    return int(size) if float(size).is_integer() else float(size)
