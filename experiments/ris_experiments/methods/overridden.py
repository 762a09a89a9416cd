"""Parameters that shape only drawn channels, and so do nothing beside a channel file."""

import dataclasses
from collections.abc import Collection, Iterator

import numpy as np

from ris_baselines.running.cases import Draws
from ris_gym import tree
from ris_gym.envs.registry import configure_id
from ris_gym.tasks.recording import differ_on_files, open_links


def overridden(env_id: str, cases: Draws, names: Collection[str]) -> Iterator[str]:
    """Those of `names` that change the id's drawn links, but nothing of a case from the file."""
    if cases.options.channel_file is None:
        return
    system, usual = cases.system, configure_id(env_id)[0].parameters()
    sizes = system.sizes_of(open_links(cases.options.channel_file), system.parameters())
    for name in (name for name in names if name in usual and name not in sizes):
        try:
            other = dataclasses.replace(system, **{name: usual[name]})
            drawn = (
                tree.named_arrays(own.template.all_links()).values() for own in (system, other)
            )
            if not all(map(np.array_equal, *drawn)) and not differ_on_files(system, other):
                yield name
        except ValueError:
            continue  # The id's own value does not fit the file or the others, so this one matters.
