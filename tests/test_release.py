"""What 0.1.0 offered, and every later release must keep. Add to the records; change none."""

import dataclasses
import enum
import inspect
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import ris_agents
import ris_baselines
import ris_experiments
import ris_gym
from ris_baselines.registry import find_solver
from ris_experiments import cli
from ris_gym.envs.options import Options

RECORDS = Path(__file__).parent / "data" / "v1"
INTERFACE = json.loads((RECORDS / "interface.json").read_text("utf-8"))
EPISODES = json.loads((RECORDS / "episodes.json").read_text("utf-8"))
LATER_EPISODES = {
    f"ris_gym/{path.stem}": json.loads(path.read_text("utf-8"))
    for path in sorted(RECORDS.with_name("v2").glob("episodes/*.json"))
}


def parameters(function):
    """Each parameter as text, with its position unless it is keyword-only, and its default."""
    found = []
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        plain = parameter.replace(annotation=parameter.empty)
        named = parameter.kind in (parameter.KEYWORD_ONLY, parameter.VAR_KEYWORD)
        found.append(str(plain) if named else f"{place}: {plain}")
    return found


def class_interface(name, owner):
    if issubclass(owner, enum.Enum):
        return {name: [f"{member.name}={member.value}" for member in owner]}
    if issubclass(owner, Warning):
        return {name: []}
    found = {name: parameters(owner.__init__)}
    if issubclass(owner, ris_gym.System):
        members = SYSTEM_METHODS
    else:
        members = [member for member in vars(owner) if member in PUBLIC_METHODS]
    return found | {f"{name}.{member}": parameters(getattr(owner, member)) for member in members}


SYSTEM_METHODS = (
    *("sample", "instance", "design", "cost", "violation", "assess", "parameters", "cost_to_db"),
    *("realize", "complete", "linearize", "breaches", "point", "pool", "sizes_of", "from_links"),
    *("positions", "readout"),
)
PUBLIC_METHODS = (
    *("combined", "predict", "reset", "step", "bind", "make_env", "save", "load", "plot"),
    *("summary", "difference", "to_json", "to_latex", "to_markdown"),
)


def interface():
    found = {"options": parameters(Options.__init__)}
    for package in (ris_gym, ris_baselines, ris_agents, ris_experiments):
        for short in package.__all__:
            name, value = f"{package.__name__}.{short}", getattr(package, short)
            if inspect.isclass(value):
                found |= class_interface(name, value)
            else:
                found[name] = parameters(value) if callable(value) else []
    for env_id in EPISODES:
        system = gym.make(env_id).unwrapped.system
        design = system.complete(
            system.template, system.start(np.ones(system.num_coordinates) + 0j)
        )
        found[f"{env_id} design"] = [field.name for field in dataclasses.fields(design)]
        for solver in ris_baselines.solver_names(system):
            found[f"{env_id} {solver}"] = parameters(find_solver(system, solver))[4:]
    for command in cli.COMMANDS:
        found |= flags("ris-gym", cli._parser([command]), command)
    return found


def flags(prefix, parser, only=None):
    found = {prefix: sorted(parser._option_string_actions)}
    for action in parser._subparsers._group_actions if parser._subparsers else ():
        for name, command in action.choices.items():
            if only in (None, name):
                found |= flags(f"{prefix} {name}", command)
    return found


def episode(env_id):
    """A whole episode of fixed actions, as plain numbers."""
    env = gym.make(env_id)
    observation, info = env.reset(seed=2026)
    scores, rewards = [info["score_db"]], []
    for step in range(min(32, env.unwrapped.options.horizon)):
        action = 0.5 * np.sin(np.arange(env.action_space.shape[0]) * 0.7 + step)
        observation, reward, *_, info = env.step(action.astype(np.float32))
        scores.append(info["score_db"])
        rewards.append(reward)
    return {"scores": scores, "rewards": rewards, "last_observation": observation.tolist()}


def test_every_released_name_signature_solver_and_flag_is_still_there():
    offered = interface()
    # A required argument may gain a default.
    offered = {k: {*parts, *(p.partition("=")[0] for p in parts)} for k, parts in offered.items()}
    lost = {name: set(parts) - set(offered.get(name, ())) for name, parts in INTERFACE.items()}
    assert INTERFACE.keys() <= offered.keys()
    assert {name: parts for name, parts in lost.items() if parts} == {}


@pytest.mark.parametrize("env_id", EPISODES | LATER_EPISODES)
def test_an_id_replays_its_recorded_episode(env_id):
    for name, values in episode(env_id).items():
        np.testing.assert_allclose(
            values, (EPISODES | LATER_EPISODES)[env_id][name], atol=1e-4, err_msg=name
        )
