"""Compiling sooner, through numba's internals. Only tested versions of numba may import this.

Left to itself, numba optimizes each helper and makes machine code for it, once for every mix of
argument types, and then again inside each caller. Here a helper is only translated, so all
optimizing is done once per kernel. Everything is a subclass or a copy: numba's own classes and
settings, which the user's other code shares, stay as they are.
"""

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import binding
from numba.core import compiler, typed_passes, types, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import PassManager
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model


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


# Kernels allocate nothing, so reference counting is off. That shortens both calls and compiles.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_HELPER_OPTIONS = _OPTIONS | {"forceinline": True, "nopython": True}
KERNEL_OPTIONS = _OPTIONS | {"pipeline_class": _KernelCompiler}


class _RememberedFunction(types.Function):
    """A function that is resolved once for each mix of types. numba tries every overload anew."""

    @functools.cache  # noqa: B019
    def _signature(self, args: tuple[Any, ...]) -> Any:
        return super().get_call_type(cpu_target.typing_context, args, {})

    def get_call_type(self, context: Any, args: Any, keywords: Any) -> Any:
        if keywords:
            return super().get_call_type(context, args, keywords)
        return self._signature(tuple(args))


register_model(_RememberedFunction)(models.OpaqueModel)


class _Typing:
    """numba's typing context, with functions that remember their signatures."""

    def __getattr__(self, name: str) -> Any:
        return getattr(cpu_target.typing_context, name)

    def resolve_value_type(self, value: Any) -> Any:
        kind = cpu_target.typing_context.resolve_value_type(value)
        return _remembering(kind) if type(kind) is types.Function else kind

    def resolve_function_type(self, function: Any, args: Any, keywords: Any) -> Any:
        if keywords:
            return cpu_target.typing_context.resolve_function_type(function, args, keywords)
        return _resolved(function, tuple(args))


@functools.cache
def _resolved(function: Any, args: tuple[Any, ...]) -> Any:
    return cpu_target.typing_context.resolve_function_type(function, args, {})


@functools.cache
def _remembering(function: Any) -> Any:
    return _RememberedFunction(function.templates)


@functools.cache
def _contexts() -> tuple[Any, Any]:
    """Return the contexts for helpers. numba would ask LLVM for a type's size at each variable."""
    typing = _Typing()
    target = cpu_target.target_context
    sizes: dict[str, int] = {}

    def size_of(kind: Any) -> int:
        if (name := str(kind)) not in sizes:
            sizes[name] = target.get_abi_sizeof(kind)
        return sizes[name]

    return typing, target.subtarget(typing_context=typing, get_abi_sizeof=size_of)


def _widened(kind: Any) -> Any:
    """Return one type for all integers that int64 holds, so that one translation serves them."""
    kind = types.unliteral(kind)
    return types.int64 if isinstance(kind, types.Integer) and kind != types.uint64 else kind


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let kernels call a function, which is compiled into each of them."""

    @functools.cache
    def translated(kinds: tuple[Any, ...]) -> Any:
        typing, target = _contexts()
        flags = compiler.Flags()
        cpu_target.options.parse_as_flags(flags, _HELPER_OPTIONS)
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
