"""Reading MATLAB, HDF5 and PyTorch files in a child process.

Their parsers are written in C, and a damaged file can crash them, hang them or make them take
all memory. The child bears that. A request is a line of JSON. The child answers with a line that
is empty once the parser is imported, then a line of JSON, and then the bytes of any array.
"""

import contextlib
import faulthandler
import functools
import importlib
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ris_gym import limits
from ris_gym.channels.files.variables import Catalog, FileError, Variable, blaming

PATIENCE_SECONDS = 10.0
_SLOWEST_BYTES_PER_SECOND = 250_000
_BEST_COMPRESSION = 1100
_BASE_MEMORY = 2**30
_LIBRARIES = {"hdf5": "h5py", "matlab": "scipy", "pytorch": "numpy"}


class Reader:
    """The child, which starts when it is first needed and serves any number of files."""

    def __init__(self) -> None:
        self._child: Any = None

    def catalog(self, path: Path, module: str) -> Catalog:
        """What the `catalog` of the named module in this package gives."""
        found = {}
        for name, shape, kind, numeric, matlab in self._ask(path, module, None)["variables"]:
            load = functools.partial(self._load, path, module, name) if numeric else None
            found[name] = Variable(tuple(shape), kind, load, matlab)
        return found

    def close(self) -> None:
        child, self._child = self._child, None
        if child is not None:
            child.kill()
            with contextlib.suppress(OSError):
                child.stdin.close()
            child.stdout.close()
            child.wait()

    def _load(self, path: Path, module: str, name: str) -> NDArray[Any]:
        array = np.empty(self._ask(path, module, name)["shape"], dtype=complex)
        if self._child.stdout.readinto(array.reshape(-1).view(np.uint8)) != array.nbytes:
            raise self._lost(path)
        return array

    def _ask(self, path: Path, module: str, name: str | None) -> dict[str, Any]:
        self._child = self._child or _spawn()
        size = path.stat().st_size
        seconds = PATIENCE_SECONDS + size / _SLOWEST_BYTES_PER_SECOND
        memory = _BASE_MEMORY + min(_BEST_COMPRESSION * size, 4 * 16 * limits.MAX_FILE_ENTRIES)
        request = [os.fspath(path), module, name, seconds, memory]
        with contextlib.suppress(OSError):
            self._child.stdin.write(json.dumps(request).encode() + b"\n")
            self._child.stdin.flush()
        if (fault := self._child.stdout.readline()) != b"\n":
            self.close()
            cause, library = fault.decode().strip() or "it crashed", _LIBRARIES[module]
            raise FileError(
                f"{path} needs {library}, which cannot be imported here ({cause}). "
                f"Run: pip install --upgrade {library}"
            )
        line = self._child.stdout.readline()
        if not line.endswith(b"\n"):
            raise self._lost(path)
        reply = json.loads(line)
        if "error" in reply:
            raise FileError(reply["error"])
        return reply

    def _lost(self, path: Path) -> FileError:
        self.close()
        return FileError(f"{path} is damaged: its reader crashed, hung or ran out of memory.")


def serve() -> None:
    """The child's loop."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def send(line: str = "") -> None:
        replies.write(line.encode(errors="replace") + b"\n")
        replies.flush()

    send()
    for line in sys.stdin.buffer:
        path, module, name, seconds, memory = json.loads(line)
        array = None
        try:
            reader = importlib.import_module(f"{__package__}.{module}")
        except Exception as error:  # One built for another NumPy raises a ValueError.
            return send(" ".join(f"{type(error).__name__}: {error}".split())[:200])
        send()
        try:
            _cap_memory(memory)
            # This watchdog is a thread in C, so it fires even while a library holds the GIL.
            faulthandler.dump_traceback_later(seconds, exit=True)
            with blaming(Path(path)):
                reply, array = _answer(_catalog(reader, Path(path)), name)
        except FileError as error:
            reply = {"error": str(error)}
        faulthandler.cancel_dump_traceback_later()
        send(json.dumps(reply))
        if array is not None:
            replies.write(array.reshape(-1).view(np.uint8).data)
        replies.flush()


def _answer(catalog: Catalog, name: str | None) -> tuple[dict[str, Any], NDArray[Any] | None]:
    if name is None:
        rows = [(k, v.shape, v.kind, v.load is not None, v.matlab) for k, v in catalog.items()]
        return {"variables": rows}, None
    variable = catalog[name]
    assert variable.load is not None
    array = np.ascontiguousarray(variable.load(), dtype=complex).reshape(variable.shape)
    return {"shape": array.shape}, array


@functools.lru_cache(maxsize=4)
def _catalog(reader: Any, path: Path) -> Catalog:
    return reader.catalog(path)


def _spawn() -> subprocess.Popen[bytes]:
    folders = [str(Path(__file__).parents[3]), *filter(None, sys.path)]
    threads = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"
    settings = dict.fromkeys(threads, "1")
    child = subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | settings | {"PYTHONPATH": os.pathsep.join(map(str, folders))},
    )
    if child.stdout is None or not child.stdout.readline():
        child.communicate()
        raise OSError(f"{sys.executable} could not start the reader of binary files.")
    return child


def _cap_memory(size: int) -> None:
    """Where the platform allows it, and unless a lower cap is in force."""
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(
            resource.RLIMIT_DATA, (size, resource.getrlimit(resource.RLIMIT_DATA)[1])
        )
