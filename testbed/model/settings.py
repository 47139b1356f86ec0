"""A scenario's keys and their defaults, in base units (bytes, seconds, bit/s) with absolute paths."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

JOULES_A_BYTE = 8e-6  # at one microjoule a bit


@dataclass(frozen=True)
class TopologySettings:
    kind: str = "star"
    size: int = 15
    file: Path | None = None
    name: str | None = None
    # Of a file of site coordinates: how many sites to take, and around which latitude and longitude.
    nearest: int | None = None
    center: tuple[float, float] | None = None
    stations: tuple[str, ...] | None = None
    gateway: str | None = None
    origin_hops: int = 14
    # For links that do not give their own.
    bandwidth: float | None = None
    delay: float | None = None
    loss: float | None = None
    # For the link to the origin.
    origin_bandwidth: float | None = None
    origin_delay: float | None = None
    origin_loss: float | None = None


@dataclass(frozen=True)
class CacheSettings:
    capacity: int | dict[str, int] = 5_000_000_000


@dataclass(frozen=True)
class WorkloadSettings:
    items: int = 10_000
    zipf: float = 0.8
    requests: int = 10_000
    item_size: tuple[int, int] = (10_000_000, 20_000_000)  # least and most, in ten equal steps
    users: tuple[int, int] = (10, 20)
    similarity: float = 0.0  # of the stations' rankings: 0 independent, 1 identical
    drift: float = 0.0  # share of the items that change rank during the replay
    demand_error: float = 0.0  # spread of the log-normal error in the rates that the solver sees
    demand: Path | None = None
    trace: Path | None = None
    warmup: float | None = None  # below 1 a share of the requests, else a count
    train: float | None = None  # likewise
    limit: int | None = None  # read only this many requests of the trace
    max_skipped: float = 0.5  # the share of a trace's lines that may be left out
    columns: dict[str, str] | None = None  # a role, such as "item", to the trace's or demand's column
    clients: Path | None = None  # a client-to-station table; a file, so that no client is ever named here


@dataclass(frozen=True)
class EnergySettings:
    radio: float = 3.5  # microjoules a bit
    hop: float = 0.5  # microjoules a bit and hop


@dataclass(frozen=True)
class RewardSettings:
    """The paper's reward objective. It replaces energy as the solvers' goal when any key is set."""

    local: float | dict[str, float] | None = None
    peer: float | dict[str, float] | None = None
    origin: float | dict[str, float] | None = None
    file: Path | None = None


@dataclass(frozen=True)
class SolverSettings:
    gap: float | None = None  # None: the scheme's own default
    epsilon: float = 0.01
    time_limit: float | None = None
    backend: str = "HiGHS"


@dataclass(frozen=True)
class CodingSettings:
    code: str = "raptorq"  # or "rlnc"
    chunks: int = 32


@dataclass(frozen=True)
class EmulationSettings:
    scale: float | None = None  # None: chosen from the sizes
    mtu: int = 9000
    datapath: str = "auto"  # or "kernel", "user"
    shape: bool = True  # apply the links' bandwidth, delay and loss
    capture: bool = False
    rate: float | None = None  # open loop: requests a second
    speed: float | None = None  # open loop: the trace's own times, this many times faster
    timeout: float = 10.0  # seconds that a transfer or a daemon may stay silent


@dataclass(frozen=True)
class Event:
    """Something that happens to the lab as request number `at` is sent."""

    at: int
    # cache-down, cache-up, switch-reconnect: a station. link-down, link-up: a link.
    # controller-restart: nothing. replace: a scheme.
    action: str
    station: str | None = None
    link: tuple[str, str] | None = None
    scheme: str | None = None


@dataclass(frozen=True)
class Scenario:
    seed: int = 1
    topology: TopologySettings = field(default_factory=TopologySettings)
    cache: CacheSettings = field(default_factory=CacheSettings)
    workload: WorkloadSettings = field(default_factory=WorkloadSettings)
    energy: EnergySettings = field(default_factory=EnergySettings)
    rewards: RewardSettings = field(default_factory=RewardSettings)
    solver: SolverSettings = field(default_factory=SolverSettings)
    coding: CodingSettings = field(default_factory=CodingSettings)
    emulation: EmulationSettings = field(default_factory=EmulationSettings)
    events: tuple[Event, ...] = ()
    # Not a key: where each key was set, for the messages of checks that need the network.
    places: dict[str, str] = field(default_factory=dict, compare=False, repr=False)
