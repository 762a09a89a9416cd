"""The layers are in pyproject.toml, for import-linter. This holds within a layer too."""

import graphlib

import grimp

PACKAGES = ("ris_gym", "ris_baselines", "ris_agents", "ris_experiments")


def test_no_import_circle_exists_even_through_functions_or_annotations():
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert "ris_gym.envs.picture" in imports["ris_gym.envs.common"]  # Inside a function.
    # A circle raises an error that lists its modules.
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports)
