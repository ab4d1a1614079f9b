"""A state in a file: a zip archive of one JSON document and NumPy arrays, with no pickles."""

import io
import json
import os
import pickle
import shutil
import uuid
import zipfile
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from lpcde_sm._base.exceptions import StorageError
from lpcde_sm.saving.schema import State, check_stamp

_DOCUMENT = "state.json"
#: The keys that stand for an array in the archive, and for an infinity or NaN, which JSON lacks.
_ARRAY, _FLOAT = "__array__", "__float__"

#: Around the archive, which ignores them, these make the file a pickle of a call that reads it.
#: So statsmodels' `load`, which people reach for, opens it too.
_OPENING = pickle.PROTO + b"\x04" + pickle.GLOBAL + b"lpcde_sm\n_unpickled\n" + pickle.BINBYTES8
_CLOSING = pickle.TUPLE1 + pickle.REDUCE + pickle.STOP

T = TypeVar("T")
Target = str | os.PathLike[str] | IO[bytes]


def _write(state: State, target: IO[bytes]) -> None:
    file = io.BytesIO()
    file.write(_OPENING + bytes(8))
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.comment = _CLOSING

        def store(item: Any) -> Any:
            if isinstance(item, np.ndarray):
                name = f"arrays/{len(archive.namelist())}.npy"
                with archive.open(name, "w", force_zip64=True) as member:
                    np.save(member, item, allow_pickle=False)
                return {_ARRAY: name}
            if isinstance(item, dict):
                return {key: store(value) for key, value in item.items()}
            if isinstance(item, float) and not np.isfinite(item):
                return {_FLOAT: str(item)}
            return list(map(store, item)) if isinstance(item, list) else item

        archive.writestr(_DOCUMENT, json.dumps(store(state), allow_nan=False, indent=1))
    size = file.tell() - len(_OPENING) - 8 - len(_CLOSING)
    file.seek(len(_OPENING))
    file.write(size.to_bytes(8, "little"))
    target.write(file.getbuffer())


def unwrapped(content: bytes) -> IO[bytes]:
    """Return the file whose archive was unpickled as these bytes."""
    return io.BytesIO(_OPENING + bytes(8) + content + _CLOSING)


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


def _read(file: IO[bytes]) -> State:
    """Read a state, checking its version before any of its arrays."""
    with zipfile.ZipFile(file) as archive:
        document = archive.read(_DOCUMENT)
        check_stamp(json.loads(document))

        def restore(item: dict[str, Any]) -> Any:
            if list(item) == [_ARRAY]:  # Read whole, so that its checksum is tested first.
                return np.load(io.BytesIO(archive.read(item[_ARRAY])), allow_pickle=False)
            return float(item[_FLOAT]) if list(item) == [_FLOAT] else item

        return dict(json.loads(document, object_hook=restore))


def read(source: Target, decode: Callable[[State], T]) -> T:
    """Read a file and decode its state. Once the file is open, any failure is a `StorageError`."""
    with (
        open(Path(source).expanduser(), "rb")
        if isinstance(source, str | os.PathLike)
        else nullcontext(source)
    ) as file:
        try:
            return decode(_read(file))
        except (StorageError, MemoryError):
            raise
        except Exception as error:
            raise StorageError(
                f"{source} is damaged, or is not a fit written by CDEResults.save ({error}). "
                "Open a pickled fit with pickle.load."
            ) from error
