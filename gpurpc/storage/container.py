"""The container of every saved file: safetensors, with a version and a checksum, and no pickle.

The metadata has four strings: `format` ("gpurpc"), `version`, `description` (JSON) and `sha256`,
which covers the version, the description and every tensor's name, type, shape and bytes.
"""

import hashlib
import json
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy
from numpy.typing import NDArray

from gpurpc.common.aliases import PathLike
from gpurpc.errors import FileError, InputError
from gpurpc.storage.checks import reading, require
from gpurpc.storage.files import replacing

VERSION = 2
# A file without any of these is written as version 1, so that the first release still opens it.
_NEW_IN_VERSION_2 = {"graph.link_names", "graph.partners", "graph.terminals", "covering.sources"}

Tensors = dict[str, NDArray[Any]]


def digest(text: str, tensors: Mapping[str, NDArray[Any]]) -> str:
    result = hashlib.sha256(text.encode())
    for name, tensor in sorted(tensors.items()):
        result.update(f"\n{name} {tensor.dtype.name} {list(tensor.shape)}\n".encode())
        result.update(np.ascontiguousarray(tensor).reshape(-1).view(np.uint8).data)
    return result.hexdigest()


def write(path: PathLike, description: Mapping[str, Any], tensors: Tensors) -> None:
    text = json.dumps(description, sort_keys=True)
    tensors = {name: np.ascontiguousarray(tensor) for name, tensor in tensors.items()}
    version = VERSION if _NEW_IN_VERSION_2 & tensors.keys() else 1
    metadata = {
        "format": "gpurpc",
        "version": str(version),
        "description": text,
        "sha256": digest(f"{version}\n{text}", tensors),
    }
    with replacing(path) as draft:
        try:
            safetensors.numpy.save_file(tensors, draft, metadata)
        except safetensors.SafetensorError as error:
            raise OSError(error) from error


def is_container(path: PathLike) -> bool:
    """Tell a safetensors file, whole or not, from text."""
    if not os.path.isfile(path):  # looking into a pipe would use up its start
        return False
    try:
        with open(path, "rb") as file:
            start = file.read(10)
    except OSError:
        return False
    return start[4:] == b'\0\0\0\0{"'


def read(path: PathLike) -> tuple[dict[str, Any], Tensors]:
    """Return a file's description and its arrays, once its checksum has been found right."""
    name = os.fspath(path)
    try:
        open(path, "rb").close()
    except OSError as error:
        raise FileError(f"cannot read {name}: {error.strerror}") from error
    try:
        with safetensors.safe_open(name, "np") as file:
            metadata = file.metadata() or {}
            _check_kind(name, metadata)
            tensors = {key: file.get_tensor(key) for key in list(file.keys())}
    except (safetensors.SafetensorError, OSError, TypeError, AttributeError) as error:
        if is_container(path):
            raise InputError(f"{name} is truncated or damaged ({error})") from error
        raise InputError(f"{name} is not a gpurpc file, or its start is damaged") from error
    text = metadata.get("description", "")
    if digest(f"{metadata['version']}\n{text}", tensors) != metadata.get("sha256"):
        raise InputError(f"{name} was altered or damaged: its checksum does not match")
    with reading(path):
        description = json.loads(text)
        require(isinstance(description, dict), "the description is no JSON object")
    return description, tensors


def _check_kind(name: str, metadata: Mapping[str, str]) -> None:
    version = metadata.get("version", "")
    if metadata.get("format") != "gpurpc" or not re.fullmatch(r"[1-9]\d{0,8}", version):
        raise InputError(f"{name} is a safetensors file, but not a gpurpc file")
    if int(version) > VERSION:
        raise InputError(
            f"{name} has the newer format version {version}, and this gpurpc reads up to "
            f"{VERSION}: upgrade gpurpc"
        )
