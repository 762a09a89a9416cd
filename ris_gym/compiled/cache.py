"""Compiled kernels on disk: one file each, named by its fingerprint and led by a checksum.

Numba's own cache looks only at the calling file, trusts what it reads, and has an index that
concurrent processes race to write. A file here is right or is ignored, so any may be deleted.
"""

import contextlib
import hashlib
import pickle
import sys
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize, sigutils
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.misc.appdirs import AppDirs

from ris_gym.compiled.fingerprint import fingerprint, note_compilation
from ris_gym.storage import replacing

_VERSIONS = sys.version, numba.__version__, llvmlite.__version__, np.__version__
_SETTINGS = ("OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "BOUNDSCHECK", "DEBUGINFO_DEFAULT")
_CHECKSUM = hashlib.sha256().digest_size


class KernelCache(NullCache):
    """The cache of one kernel.

    Args:
        dispatcher: The kernel.
        recipe: Whatever else decides its machine code.
    """

    def __init__(self, dispatcher: Any, recipe: Any) -> None:
        self._dispatcher, self._recipe = dispatcher, recipe

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        note_compilation(self._dispatcher)
        for path in self._paths(sig):
            # Whatever is wrong with a file, compiling again mends it.
            with contextlib.suppress(Exception):
                content = path.read_bytes()
                if content[:_CHECKSUM] == _checksum(path, content[_CHECKSUM:]):
                    parts = pickle.loads(content[_CHECKSUM:])
                    return CompileResult._rebuild(target_context, *parts)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # It holds addresses in this process.
            return
        for path in self._paths(sig):
            with contextlib.suppress(OSError, pickle.PicklingError):
                content = serialize.dumps(cres._reduce())
                with replacing(path) as draft:
                    draft.write_bytes(_checksum(path, content) + content)
                return

    def _paths(self, sig: Any) -> list[Path]:
        """Where this signature's file may be, in order of preference."""
        arguments, result = sigutils.normalize_signature(sig)
        if any(isinstance(kind, numba.types.Dispatcher) for kind in arguments):
            return []  # Its type would not be the same kernel's once unpickled.
        processor = self._dispatcher.targetctx.codegen().magic_tuple()
        settings = [str(getattr(numba.config, name, None)) for name in _SETTINGS]
        made_by = self._recipe, _VERSIONS, processor, settings
        key = fingerprint(self._dispatcher, arguments, result, made_by)
        function = self._dispatcher.py_func
        source = Path(function.__code__.co_filename)
        if chosen := getattr(numba.config, "CACHE_DIR", ""):
            folders = [Path(chosen, "ris_gym")]
        else:
            folders = [source.parent / "__pycache__"] if source.is_file() else []
            folders.append(Path(AppDirs("numba", appauthor=False).user_cache_dir, "ris_gym"))
        return [folder / f"{function.__name__.strip('<>')}-{key[:32]}.nbc" for folder in folders]


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()
