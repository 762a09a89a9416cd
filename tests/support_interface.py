"""Every public name, signature, solver, baseline and flag, as text that a release can pin."""

import dataclasses
import enum
import inspect

import gymnasium as gym
import numpy as np

import ris_agents
import ris_baselines
import ris_experiments
import ris_gym
from ris_baselines.pilots import policies
from ris_baselines.queue.playing import RULES
from ris_baselines.registry import find_solver
from ris_experiments import cli
from ris_experiments.sweeps.report import SweepReport
from ris_gym.envs.options import Options
from ris_gym.tasks.options import TASKS, task_class
from support_envs import ALL_IDS

SYSTEM_METHODS = (
    *("sample", "instance", "design", "cost", "violation", "assess", "parameters", "cost_to_db"),
    *("realize", "complete", "linearize", "breaches", "point", "pool", "sizes_of", "from_links"),
    *("positions", "readout", "log_terms"),
)
PUBLIC_METHODS = (
    *("combined", "predict", "reset", "step", "bind", "make_env", "save", "load", "plot"),
    *("summary", "difference", "to_json", "to_latex", "to_markdown", "from_model", "caption"),
    *("plot_cdf", "plot_cpu_time", "links", "select", "strongest", "score", "check_fit"),
    *("begin", "act", "observe", "observation_space", "action_space", "outcome", "info_of"),
    "in_reward_units",
)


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
    elif owner in (ris_gym.Block, ris_gym.Surface):
        members = [k for k, v in vars(owner).items() if inspect.isfunction(v) and k[0] != "_"]
    else:
        members = [member for member in vars(owner) if member in PUBLIC_METHODS]
        members = [member for member in members if callable(getattr(owner, member))]
    return found | {f"{name}.{member}": parameters(getattr(owner, member)) for member in members}


def interface():
    found = {"options": parameters(Options.__init__)}
    for package in (ris_gym, ris_baselines, ris_agents, ris_experiments):
        for short in package.__all__:
            name, value = f"{package.__name__}.{short}", getattr(package, short)
            if inspect.isclass(value):
                found |= class_interface(name, value)
            else:
                found[name] = parameters(value) if callable(value) else []
    for env_id in ALL_IDS:
        system = gym.make(env_id).unwrapped.system
        design = system.complete(
            system.template, system.start(np.ones(system.num_coordinates) + 0j)
        )
        found[f"{env_id} design"] = [field.name for field in dataclasses.fields(design)]
        for solver in ris_baselines.solver_names(system):
            found[f"{env_id} {solver}"] = parameters(find_solver(system, solver))[4:]
    for task in TASKS:
        found[f"task {task}"] = parameters(task_class(task).options_class.__init__)
    sounding = gym.make("ris_gym/MmWaveUplink-v0", task="pilots").unwrapped.task.sounding
    for word, baseline in policies.baselines(sounding).items():
        found[f"task pilots {word}"] = parameters(baseline)[2:]
    for word, rule in RULES.items():
        found[f"task queue {word}"] = [field.name for field in dataclasses.fields(rule)]
    found |= class_interface("SweepReport", SweepReport)
    del found["SweepReport"]  # Only `sweep` makes one.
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
