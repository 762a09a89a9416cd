"""What the results page compares, as data."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ris_baselines.aircomp.batched import BatchedQuasiNewton
from ris_experiments.methods.method import Method
from ris_gym.checks import check_names

SHIPPED = "shipped agent"
AGENT = "agent"
SEEDS = (0, 1, 2)


@dataclass(frozen=True)
class Shipped:
    """The id's pretrained agent, played with any of its options changed."""

    played_with: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Trained:
    """An agent to train on the table's settings, once for each seed.

    Attributes:
        arguments: Keywords of `ris_agents.train`.
        played_with: Options that differ between its training and its test.
    """

    arguments: dict[str, Any]
    seeds: tuple[int, ...] = (0,)
    played_with: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class TunedRule:
    """The gradient rule, tuned on validation cases for the table's settings and these options."""

    played_with: dict[str, Any] = field(default_factory=dict)


Entry = str | Method | Shipped | Trained | TunedRule


@dataclass(frozen=True)
class Table:
    """One comparison. The oracle and the reference baselines join it by themselves.

    Attributes:
        env_id: A short id.
        methods: By the name of their row.
        settings: Keywords of `compare`.
    """

    env_id: str
    methods: dict[str, Entry]
    settings: dict[str, Any] = field(default_factory=dict)


TARGETS_DB = {
    "AirComp": 0.25,
    "RISAirComp": 0.3,
    "RISAirCompDense": 2.0,
    "PoweredAirComp": 0.5,
    "SensorNetwork": 0.03,
    "MmWaveUplink": 0.15,
    "MmWaveUplinkCrowded": 0.5,
}
"""The mean gap that each shipped agent is held to."""


def _stock(algorithm: str, **arguments: Any) -> Trained:
    return Trained({"algorithm": algorithm, "policy": "mlp", **arguments})


def _benchmark(env_id: str, *solvers: str, others: dict[str, Entry]) -> Table:
    words: dict[str, Entry] = {name: name for name in ("quasi-newton", *solvers)}
    return Table(env_id, {SHIPPED: Shipped()} | words | others)


def _relaxations(*names: str, episodes: int | None = None) -> dict[str, Entry]:
    """The solvers of semidefinite programs take up to a minute, so most run on a few cases."""
    options = {"backend": "interior-point"}
    return {name: Method(name, episodes=episodes, options=options) for name in names}


def _uplink(env_id: str) -> Table:
    slow: dict[str, Entry] = {"admm": Method("admm", episodes=50)}
    return _benchmark(env_id, "ccmo", "no-ris", others=slow | {"sdr": Method("sdr", episodes=8)})


def _study(methods: dict[str, Entry], training: dict[str, Any], **settings: Any) -> Table:
    rules = {"rule, retuned": TunedRule(), "rule, phases only": TunedRule({"control": "phases"})}
    return Table("RISAirComp", {AGENT: Trained(training, SEEDS), **rules, **methods}, settings)


_BCD = ("", "-layered", "-proximal", "-approximate", "-approximate-proximal")

BENCHMARKS = {
    table.env_id: table
    for table in (
        _benchmark(
            "AirComp", "bnb", "sca-mirror-prox", others=_relaxations("sdr", "sdr-sca", "dc")
        ),
        _benchmark(
            "RISAirComp",
            "sca-mirror-prox",
            "no-ris",
            others=_relaxations("sdr", "dc", episodes=100),
        ),
        _benchmark(
            "RISAirCompDense",
            "sca-mirror-prox",
            "no-ris",
            others=_relaxations("sdr", "dc", episodes=10),
        ),
        _benchmark(
            "PoweredAirComp",
            "no-ris",
            others=_relaxations("sdr", "dc", "sdr-epa", "dc-epa", episodes=16),
        ),
        _benchmark(
            "SensorNetwork",
            *(f"bcd{variant}" for variant in _BCD),
            others={"bcd-two-block": Method("bcd-two-block", episodes=20)},
        ),
        _uplink("MmWaveUplink"),
        _uplink("MmWaveUplinkCrowded"),
    )
}

_MORE_AGENTS: dict[str, dict[str, Entry]] = {
    "RISAirComp": {
        "PPO, weight-shared": Trained({"algorithm": "ppo"}),
        "stock PPO, phases only": _stock("ppo", control="phases"),
        "stock PPO, raw channels": _stock("ppo", task="oneshot", steps=200_000),
    }
}

STOCK = {
    f"stock-{name}": Table(
        name, {"stock PPO": _stock("ppo"), "stock SAC": _stock("sac"), **_MORE_AGENTS.get(name, {})}
    )
    for name in BENCHMARKS
}
"""Kept apart from the benchmarks, which train nothing and so are quick to measure again."""

_QUICK_AGENT = {"algorithm": "backprop", "steps": 80_000}

# Two steps of delay at a correlation of 0.999 leave an error of 2·(1 − 0.999²), which is −24 dB.
_WARY = {"csi_error_db": -24, "starts": 1}

STUDIES = {
    "tracking": _study(
        {
            **{
                f"error-aware, {limit} iterations": Method(
                    "error-aware", options=_WARY | {"max_iterations": limit}
                )
                for limit in (2, 10)
            },
            **{
                f"error-aware, every {every} steps": Method(
                    "error-aware", options=_WARY | {"every": every}
                )
                for every in (4, 16)
            },
        },
        {
            "algorithm": "es",
            "steps": 600_000,
            "validation_episodes": 16,
            "hyperparameters": {"num_envs": 64, "learning_rate": 0.01, "noise": 0.015},
        },
        task="track",
        correlation=0.999,
        csi_delay=2,
        switching_cost=5,
        horizon=64,
        episodes=40,
    ),
    "noisy-estimates": _study({}, _QUICK_AGENT, csi_error_db=-20),
    "one-bit": _study(
        {"quasi-newton": "quasi-newton", "sca-mirror-prox": "sca-mirror-prox"},
        {
            "steps": 200_000,
            "control": "phases",
            "action": "discrete",
            "observation": "gradient",
            "hyperparameters": {
                "n_epochs": 2,
                "learning_rate": 3e-3,
                "gamma": 0.7,
                "reward_growth": 1,
            },
        },
        phase_bits=1,
    ),
}

_EQUAL_TIME: dict[str, Entry] = {
    **{
        f"agent: {horizon} steps": Trained(
            _QUICK_AGENT | {"horizon": 16}, SEEDS, {"horizon": horizon}
        )
        for horizon in (8, 16, 32, 64)
    },
    **{f"{SHIPPED}: {horizon} steps": Shipped({"horizon": horizon}) for horizon in (32, 64)},
    **{
        f"gradient rule: {horizon} steps": TunedRule({"horizon": horizon})
        for horizon in (8, 16, 32, 64, 128)
    },
    **{
        f"quasi-newton, batched: 4 × {limit}": Method(BatchedQuasiNewton(limit))
        for limit in (3, 6, 12, 25, 50, 100)
    },
    **{
        f"quasi-newton: starts={starts}": Method("quasi-newton", options={"starts": starts})
        for starts in (1, 2, 4)
    },
    **{
        f"sca-mirror-prox: {limit}": Method("sca-mirror-prox", options={"max_iterations": limit})
        for limit in (1, 3, 10, 30)
    },
}

TABLES = {
    **BENCHMARKS,
    "transfer": Table("RISAirComp", {SHIPPED: Shipped()}, {"num_elements": 100}),
    **STUDIES,
    "equal-time": Table("RISAirComp", _EQUAL_TIME),
    **STOCK,
}

GROUPS = {"benchmarks": [*BENCHMARKS, "transfer"], "studies": list(STUDIES), "stock": list(STOCK)}


def named(names: Sequence[str]) -> dict[str, Table]:
    """These tables and groups of tables, or all if none is named."""
    check_names("table", names, [*TABLES, *GROUPS])
    return {k: TABLES[k] for name in names or TABLES for k in GROUPS.get(name, [name])}
