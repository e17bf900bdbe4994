"""Writing a file safely."""

from __future__ import annotations

import os
import secrets
import shutil
from pathlib import Path


def write_whole(path: str | os.PathLike[str], content: bytes) -> None:
    """Write a file wherever `open` could, so that a failure leaves any earlier one as it was."""
    target = Path(path).expanduser()
    if target.exists() and not target.is_file():  # a pipe or a device, which must stay one
        target.write_bytes(content)
        return
    target = Path(os.path.realpath(target))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    if target.exists():
        # Replacing a file needs only the folder's permission, so ask for the file's own.
        os.close(os.open(target, os.O_WRONLY))
    try:
        _replace(target, content)
    except PermissionError:  # the folder takes no new file, or another user owns the target
        target.write_bytes(content)


def _replace(target: Path, content: bytes) -> None:
    """Write a draft beside the target, and then give it the target's name."""
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
