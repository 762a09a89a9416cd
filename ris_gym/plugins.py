"""Other distributions' ids, solvers and parts, from the entry-point group `ris_gym.plugins`."""

import threading
import warnings

GROUP = "ris_gym.plugins"

_lock = threading.RLock()
_started = False


def load_plugins() -> None:
    """Import each installed plug-in, once. An entry point that names a function is also called.

    Every look-up of an id, a solver or a part begins with this, and `import ris_gym` does not.
    Call it yourself before you give a plug-in's id to `gym.make`.
    """
    global _started
    with _lock:
        if _started:
            return
        _started = True
        from importlib.metadata import entry_points

        for entry in sorted(entry_points(group=GROUP), key=lambda entry: entry.name):
            try:
                loaded = entry.load()
                if callable(loaded):
                    loaded()
            except Exception as error:
                source = f"{entry.value}, from {entry.dist.name}" if entry.dist else entry.value
                warnings.warn(
                    f"The plug-in {entry.name!r} ({source}) failed to load, so its ids and solvers "
                    f"may be missing. {type(error).__name__}: {error}",
                    stacklevel=2,
                )
