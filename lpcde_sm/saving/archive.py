"""A state in a file: a zip archive of one JSON document and NumPy arrays, with no pickles."""

import json
import os
import shutil
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np

from lpcde_sm._exceptions import StorageError
from lpcde_sm.saving.state import State, check_stamp

_DOCUMENT = "state.json"
_ARRAY = "__array__"

Target = str | os.PathLike[str] | IO[bytes]


def _write(state: State, file: IO[bytes]) -> None:
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:

        def store(array: np.ndarray) -> dict[str, str]:
            name = f"arrays/{len(archive.namelist())}.npy"
            with archive.open(name, "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
            return {_ARRAY: name}

        archive.writestr(_DOCUMENT, json.dumps(state, default=store, indent=1))


def write(state: State, target: Target) -> None:
    """Write beside the target and then rename, so that a failure leaves an old file whole."""
    if not isinstance(target, str | os.PathLike):
        _write(state, target)
        return
    path = Path(target).expanduser().resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {str(path)!r}: its folder does not exist.")
    if path.is_dir():
        raise IsADirectoryError(f"Cannot save to {str(path)!r}: it is a folder. Give a file name.")
    scratch = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(scratch, "xb") as file:
            _write(state, file)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, scratch)
        os.replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def read(source: Target) -> State:
    """Read a state, checking its version before any of its arrays."""
    try:
        with zipfile.ZipFile(
            os.path.expanduser(source) if isinstance(source, str) else source
        ) as archive:
            document = archive.read(_DOCUMENT)
            check_stamp(json.loads(document))

            def restore(item: dict[str, Any]) -> Any:
                if list(item) != [_ARRAY]:
                    return item
                with archive.open(item[_ARRAY]) as member:
                    return np.lib.format.read_array(member, allow_pickle=False)

            return dict(json.loads(document, object_hook=restore))
    except StorageError:
        raise
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError) as error:
        raise StorageError(
            f"{source} is damaged, or is not a fit written by CDEResults.save ({error}). "
            "Open a pickled fit with pickle.load."
        ) from None
