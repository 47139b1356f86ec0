"""Measurements made up for tests, with round overheads."""

import json
from dataclasses import replace

import numpy as np

from testbed.experiment.result import Result, Unsaved
from testbed.model.outcome import LinkLedger, Measurement, Outcome
from testbed.results.record import add_scheme, new_result
from testbed.results.request_totals import RequestTotals
from testbed.simulation.predict import predict

AWKWARD = (
    'a "b", c',
    "<script>alert(1)</script>",
    "=1+1",
    "x;=2",
    "$a_b$ [red]x[/red]",
    "東京 مرحبا",
    "\x1b[2J../up",
)


def simulated(instance, plan):
    return Outcome(plan, predict(instance, plan), 0.5)


def measured(instance, plan, shaped=False, **changes):
    """As if the lab delivered what was predicted, and headers added a tenth."""
    outcome, network = simulated(instance, plan), instance.network
    requests = instance.workload.requests
    traffic = outcome.predicted.traffic(len(network.stations))
    ledgers = [
        LinkLedger(link, way == 0, round(size * 1.1), 1, round(size), 0, 0, round(size * 0.1), 0)
        for (link, way), size in np.ndenumerate(network.link_loads(traffic))
    ]
    requested = float(instance.workload.sizes[requests.items].sum())
    measurement = Measurement(
        scale=1.0,
        delivered=outcome.predicted,
        links=ledgers,
        wire_byte_hops=(traffic * network.hops).sum() * 1.1,
        radio_wire_bytes=requested * 1.1,
        radio_payload_bytes=requested,
        coding_byte_hops=0.0,
        fill_byte_hops=0.0,
        latencies=np.linspace(0.001, 0.101, len(requests)),
        succeeded=np.ones(len(requests), bool),
        retries=np.zeros(len(requests), np.int32),
        problems=[],
        warnings=[],
    )
    if shaped:
        measurement = replace(measurement, link_seconds=measurement.latencies)
    return replace(outcome, measurement=replace(measurement, **changes))


def written(out, instance, *outcomes):
    """The results folder of these outcomes. Returns its result."""
    result = new_result(instance, emulated=outcomes[0].measurement is not None)
    for outcome in outcomes:
        add_scheme(result, RequestTotals(instance, outcome))
    result["complete"] = True
    Result(result, Unsaved(instance, {outcome.plan.name: outcome for outcome in outcomes}, {})).save(out)
    assert json.loads((out / "result.json").read_text()) == result
    return result
