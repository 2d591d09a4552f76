"""How the twins are compiled: `kernel` for what a backend calls, `helper` for what kernels call.

Left to itself, numba optimizes each helper and makes machine code for it, once for every mix of
argument types, and then again inside each caller. Here a helper is only translated, so all
optimizing is done once per kernel. Kernels see pointers in place of arrays, as they do in CUDA.
"""

import contextlib
import functools
import gc
from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any

import numba
from llvmlite import binding
from numba.core import compiler, event, typed_passes, types, untyped_passes
from numba.core.base import BaseContext
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import PassManager
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin

from gpurpc.errors import log

# Kernels allocate nothing, so reference counting is off. That shortens both calls and compiles.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _KernelCode(JITCodeLibrary):
    """Optimized in a single run. Hot loops have explicit vectors, so LLVM looks for no more."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout  # noqa: SLF001

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:  # unpacking arguments is long, and never hot
            if function.name.startswith("_ZN7cpython"):
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")
        tuning = binding.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization = tuning.slp_vectorization = False
        tuning.loop_interleaving = tuning.loop_unrolling = False
        passes = binding.create_pass_builder(self._codegen._tm, tuning)  # noqa: SLF001
        passes.getModulePassManager().run(self._final_module, passes)


class _Translation(_KernelCode):
    """Code that is only ever linked into a kernel."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _LeanCompiler(compiler.CompilerBase):
    """Only the passes that plain loops over pointers need: no closures, rewrites or releases."""

    def define_pipelines(self) -> Any:
        manager = PassManager("lean")
        for step in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            typed_passes.PreLowerStripPhis,
            typed_passes.NativeLowering,
            typed_passes.NoPythonBackend,
        ):
            manager.add_pass(step)
        manager.finalize()
        return [manager]


class _KernelCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _KernelCode(
            self.state.targetctx.codegen(), self.state.func_id.func_qualname
        )
        self.state.library.enable_object_caching()
        return super().define_pipelines()

    def compile_extra(self, function: Any) -> Any:
        with _hurrying():
            return super().compile_extra(function)


_resolve = types.Function.get_call_type
_signatures: dict[Any, Any] = {}
_sizes: dict[str, int] = {}


def _remembered(function: Any, context: Any, args: Any, keywords: Any) -> Any:
    if keywords:
        return _resolve(function, context, args, keywords)
    key = function, context, *args
    if _signatures.get(key) is None:
        _signatures[key] = _resolve(function, context, args, keywords)
    return _signatures[key]


def _size_of(context: Any, kind: Any) -> int:
    if (name := str(kind)) not in _sizes:
        _sizes[name] = kind.get_abi_size(context.target_data)
    return _sizes[name]


@contextlib.contextmanager
def _hurrying() -> Iterator[None]:
    """Spare a compile three costs. numba holds its global lock meanwhile, so no other is touched.

    numba tries every overload of an operator at each use, asks LLVM for a type's size at each
    variable, and makes millions of objects that the garbage collector would keep scanning.
    """
    collecting, before = gc.isenabled(), (types.Function.get_call_type, BaseContext.get_abi_sizeof)
    gc.disable()
    types.Function.get_call_type = _remembered  # type: ignore[method-assign, assignment]
    BaseContext.get_abi_sizeof = _size_of  # type: ignore[method-assign, assignment]
    try:
        yield
    finally:
        types.Function.get_call_type, BaseContext.get_abi_sizeof = before  # type: ignore[method-assign]
        if collecting:
            gc.enable()


def _widened(kind: Any) -> Any:
    """Return one type for all integers that int64 holds, so that one translation serves them."""
    kind = types.unliteral(kind)
    return types.int64 if isinstance(kind, types.Integer) and kind != types.uint64 else kind


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let kernels call a function, which is compiled into each of them."""

    @functools.cache
    def translated(kinds: tuple[Any, ...]) -> Any:
        typing, target = cpu_target.typing_context, cpu_target.target_context
        flags = compiler.Flags()
        cpu_target.options.parse_as_flags(
            flags, {**_OPTIONS, "forceinline": True, "nopython": True}
        )
        flags.no_compile = flags.no_cpython_wrapper = flags.no_rewrites = True
        library = _Translation(target.codegen(), function.__name__)
        return compiler.compile_extra(
            typing, target, function, kinds, None, flags, {}, library, _LeanCompiler
        )

    class Call(AbstractTemplate):
        key = function

        def generic(self, kinds: Any, _: Any) -> Any:
            return translated(tuple(map(_widened, kinds))).signature

    infer_global(function, types.Function(Call))

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = translated(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, args)

    return function


def _opened_type(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        return types.CPointer(kind.dtype)
    if isinstance(kind, types.BaseTuple):
        fields = [_opened_type(field) for field in kind]
        return types.BaseTuple.from_types(fields, getattr(kind, "instance_class", None))
    return kind


def _opened_value(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    if isinstance(kind, types.BaseTuple):
        fields = [
            _opened_value(context, builder, field, builder.extract_value(value, index))
            for index, field in enumerate(kind)
        ]
        return context.make_tuple(builder, _opened_type(kind), fields)
    return value


@intrinsic
def opened(_: Any, values: Any) -> Any:
    """Replace each array in nested tuples with a pointer to its first item."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _opened_value(context, builder, values, args[0])

    return _opened_type(values)(values), emit


def _body(*args: Any) -> None:
    """Each copy of an entry has its own kernel under this name."""


def _entry(*args: Any) -> None:
    _body(*opened(args))


def kernel(function: Callable[..., None], template: Any = _entry) -> Callable[..., None]:
    """Compile on first use, and keep the code on disk if any cache folder is writable."""
    own = function.__code__  # numba's cache goes by a function's file and name
    place: dict[str, Any] = {
        name: getattr(own, name) for name in ("co_filename", "co_name", "co_qualname")
    }
    names = template.__globals__ | {"__name__": function.__module__, "_body": helper(function)}
    entry = FunctionType(template.__code__.replace(**place), names)
    try:
        compiled = numba.njit(cache=True, pipeline_class=_KernelCompiler, **_OPTIONS)(entry)
    except RuntimeError:
        compiled = numba.njit(pipeline_class=_KernelCompiler, **_OPTIONS)(entry)
    compiled.source = function
    return compiled


class _FirstCompile(event.Listener):
    """Says why the caller waits. numba sends the event only if its cache lacks the code."""

    told = False

    def on_start(self, started: Any) -> None:
        if not self.told and hasattr(started.data["dispatcher"], "source"):
            self.told = True
            log.info(
                "compiling CPU kernels, which takes some seconds; later runs load them from disk"
            )

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _FirstCompile())
