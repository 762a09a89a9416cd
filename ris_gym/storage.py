"""Writing a file whole or not at all, and keeping a folder to one run at a time."""

import contextlib
import gc
import os
import time
import uuid
import warnings
from collections.abc import Iterator
from pathlib import Path

LOCK_FILE = ".lock"

_PAUSES = (0.02, 0.1, 0.3, 0.6)
"""Seconds between tries to replace an open file. Virus scanners and indexers soon let go."""


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str], *, essential: bool = True) -> Iterator[Path]:
    """Yield a temporary path, with the same suffix, that becomes `path` if no error is raised.

    Windows cannot replace a file that a program holds open. The new content is then kept beside
    it, as `NAME.new.SUFFIX`, and a `PermissionError` says so.

    Args:
        path: The file to write. Missing folders are made.
        essential: False for a table or picture that nothing reads back. The error is then a
            warning, so that a spreadsheet left open does not end a run.
    """
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".draft-{uuid.uuid4().hex}{target.suffix}")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if not _replace_patiently(draft, target):
            beside = target.with_name(f"{target.stem}.new{target.suffix}")
            kept = _replace_patiently(draft, beside)
            message = f"{target} is read-only or open in a program, and was not replaced. Close it."
            message += f" The new content is in {beside.name}." if kept else ""
            if essential:
                raise PermissionError(message)
            warnings.warn(message, stacklevel=3)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: str | os.PathLike[str], text: str, *, essential: bool = True) -> None:
    with replacing(path, essential=essential) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


@contextlib.contextmanager
def locked(folder: str | os.PathLike[str], work: str = "run") -> Iterator[None]:
    """Make the folder, and hold it until the block or the process ends, however it ends.

    Args:
        folder: The folder, which gains an empty file named `LOCK_FILE`.
        work: What holds such a folder, for the message: "training", "sweep".

    Raises:
        ValueError: At once, if it is held already or is a file.
    """
    import filelock

    path = Path(folder)
    if path.exists() and not path.is_dir():
        raise ValueError(f"{path} is a file, but a {work} needs a folder.")
    path.mkdir(parents=True, exist_ok=True)
    with contextlib.ExitStack() as held:
        try:
            held.enter_context(filelock.FileLock(path / LOCK_FILE, timeout=0))
        except filelock.Timeout:
            raise ValueError(
                f"Another {work} is running in {path}. Wait for it, or use another folder."
            ) from None
        except (NotImplementedError, OSError):
            pass  # Some cluster file systems have no locks, and a read-only folder needs none.
        yield


def _replace_patiently(draft: Path, target: Path) -> bool:
    for pause in (0, *_PAUSES):
        time.sleep(pause)
        with contextlib.suppress(PermissionError):
            os.replace(draft, target)
            return True
        gc.collect()  # An environment that was dropped unclosed may still map the file.
    return False
