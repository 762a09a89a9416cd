"""Agents for the environments: training, the weight-shared policy, and those that ship."""

from ris_agents.agent import Agent
from ris_agents.networks.policies import SharedPolicy, SharedSACPolicy, SharedTD3Policy
from ris_agents.pilots.simulator import DifferentiablePilots
from ris_agents.storage import load, pretrained
from ris_agents.tensors import to_torch
from ris_agents.training import train
from ris_agents.vec_env import make_vec_env

__all__ = [
    "Agent",
    "DifferentiablePilots",
    "SharedPolicy",
    "SharedSACPolicy",
    "SharedTD3Policy",
    "load",
    "make_vec_env",
    "pretrained",
    "to_torch",
    "train",
]
