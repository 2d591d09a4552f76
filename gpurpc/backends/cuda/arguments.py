"""Checking a CUDA kernel's arguments against its signature. CuPy itself checks nothing."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpurpc.backends.base import Scratch, on_device
from gpurpc.backends.source import DTYPES, TYPE_VARIABLES, Parameter, dtype_of, struct_fields
from gpurpc.errors import BackendError


class Arguments:
    """The checked arguments of one launch.

    Attributes:
        type_name: the type that the arrays give to the kernel's type variable.
        scratch_bytes: what each worker needs.
    """

    def __init__(
        self, cupy: Any, kernel: str, parameters: Sequence[Parameter], values: Sequence[Any]
    ) -> None:
        if len(values) != len(parameters):
            raise TypeError(f"{kernel} takes {len(parameters)} arguments, not {len(values)}")
        self._cupy = cupy
        self._kernel = kernel
        self._device = cupy.cuda.Device().id
        self._given = list(zip(parameters, values, strict=True))
        self._type_name: str | None = None
        self._scratch: list[Any] = []  # structs hold only its addresses
        self.scratch_bytes = 0
        for parameter, value in self._given:
            self._check(parameter, value)
        self.type_name = self._type_name or "f64"

    def _check(self, parameter: Parameter, value: Any) -> None:
        if problem := self._problem(parameter, value):
            raise TypeError(f"{self._kernel}: {parameter.name} ({parameter.kind}) {problem}")

    def _problem(self, parameter: Parameter, value: Any) -> str | None:
        """Say how a value does not fit its parameter, or return None if it does."""
        kind, form, _ = parameter
        if form == "value" and kind in DTYPES:
            sound = isinstance(value, float if kind == "f64" else int)
            return None if sound else f"is a {type(value).__name__}"
        if form == "value":
            if type(value).__name__ != kind:
                return f"is a {type(value).__name__}"
            for field in struct_fields()[kind]:
                self._check(field, getattr(value, field.name))
            return None
        if not (isinstance(value, Scratch) if form == "scratch" else on_device(value)):
            return "is no Scratch" if form == "scratch" else "is not on the device"
        if kind in TYPE_VARIABLES:
            fitting = (name for name, dtype in DTYPES.items() if dtype == value.dtype)
            kind = self._type_name = self._type_name or next(fitting, "f64")
        if value.dtype != DTYPES[kind]:
            return f"has the dtype {np.dtype(value.dtype)}"
        if form == "scratch":
            self.scratch_bytes += value.size * DTYPES[kind].itemsize
            return None
        if value.size and value.device.id != self._device:
            raise BackendError(
                f"an array is on GPU {value.device.id}, but GPU {self._device} is current: use a "
                "covering on the device where it was made"
            )
        return None if value.flags.c_contiguous else "is not contiguous"

    def for_launch(self, workers: int) -> list[Any]:
        """Allocate the scratch, and return the arguments as CuPy must get them."""
        values = []
        for parameter, value in self._given:
            if parameter.form == "array":
                values.append(value)
                continue
            packed = np.array([self._flat(parameter, value, workers)], dtype_of(parameter))
            # CuPy passes an array of one element by value. It is far quicker if that has no fields.
            values.append(packed.view(f"V{packed.itemsize}") if packed.dtype.names else packed[0])
        return values

    def _flat(self, parameter: Parameter, value: Any, workers: int) -> Any:
        if parameter.form == "array":
            return value.data.ptr
        if parameter.form == "scratch":
            allocate = self._cupy.zeros if value.zeroed else self._cupy.empty
            self._scratch.append(allocate(value.size * workers, value.dtype))
            return self._scratch[-1].data.ptr, value.size
        if parameter.kind in DTYPES:
            return value
        fields = struct_fields()[parameter.kind]
        return tuple(self._flat(field, getattr(value, field.name), workers) for field in fields)
