"""The window of `render_mode="human"`. Pyplot keeps it by name, so environments still pickle."""

import sys

from ris_gym.tasks.scene import Scene, as_text


def show(name: str, scene: Scene, seconds: float) -> None:
    """Show the scene for a moment. Where no window can open, print it."""
    from matplotlib import pyplot

    from ris_gym.envs.picture import picture

    figure = pyplot.figure(name, figsize=(7.2, 4.8), clear=True)
    if figure.canvas.required_interactive_framework is None:
        close(name)
        encoding = sys.stdout.encoding or "ascii"
        print(as_text(scene).encode(encoding, "replace").decode(encoding))
        return
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    axes.imshow(picture(scene))
    pyplot.pause(seconds)


def close(name: str) -> None:
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close(name)
