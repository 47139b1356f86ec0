"""The paper's energy model: so many microjoules for a bit on the radio, and for a bit over one hop."""

from __future__ import annotations

from testbed.model.settings import JOULES_A_BYTE, EnergySettings


def radio_joules(constants: EnergySettings, size: float) -> float:
    return float(JOULES_A_BYTE * constants.radio * size)


def backhaul_joules(constants: EnergySettings, byte_hops: float) -> float:
    return float(JOULES_A_BYTE * constants.hop * byte_hops)
