"""What each release offered, and every later one must keep. Add to the records; change none."""

import numpy as np
import pytest

import ris_agents
from support_interface import interface
from support_release import V1, V2, episode, read

EPISODES = read(V1 / "episodes.json")
EPISODES |= {f"ris_gym/{path.stem}": read(path) for path in sorted(V2.glob("episodes/*.json"))}


def test_every_released_name_signature_solver_and_flag_is_still_there():
    # A required argument may gain a default.
    offered = {k: {*v, *(part.partition("=")[0] for part in v)} for k, v in interface().items()}
    for released in (read(V1 / "interface.json"), read(V2 / "interface.json")):
        assert released.keys() <= offered.keys()
        lost = {name: set(parts) - offered[name] for name, parts in released.items()}
        assert {name: parts for name, parts in lost.items() if parts} == {}


@pytest.mark.parametrize("env_id", EPISODES)
def test_an_id_replays_its_recorded_episode(env_id):
    for name, values in episode(env_id).items():
        np.testing.assert_allclose(values, EPISODES[env_id][name], atol=1e-4, err_msg=name)


@pytest.mark.parametrize("record", read(V2 / "shipped.jsonl"), ids=lambda record: record["id"])
def test_a_version_of_a_shipped_agent_keeps_its_weights(record, tmp_path):
    ris_agents.pretrained(record["id"], version=record["version"]).save(tmp_path)
    assert read(tmp_path / "agent.json")["weights_sha256"] == record["weights_sha256"]
