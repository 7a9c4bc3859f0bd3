"""Compiles a kernel together with the kernels that it calls.

Left alone, numba optimises each function with all its callees, turns that into machine code and wraps it for Python,
and so does the same work again at each depth of the calls. Here a callee is only translated to LLVM's code. The rest is
done once, for the kernel that Python calls.
"""

from collections.abc import Callable
from typing import Any

from llvmlite.binding import Linkage
from numba.core import codegen, compiler, registry

_MANGLED = "_ZN"  # how the names of compiled functions begin, unlike those of numba's runtime


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        # The passes over the linked module do all that these would.
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        # A callee that nothing outside can call may be inlined, and lose the arguments that it does not use.
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and function.name.startswith(_MANGLED):
                function.linkage = Linkage.internal
        super()._optimize_final_module()


class _CalleeLibrary(_Library):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _Compiler(compiler.Compiler):
    library_class: type[_Library] = _Library

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _CalleeCompiler(_Compiler):
    library_class = _CalleeLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.flags.no_compile = self.state.flags.no_cpython_wrapper = True
        result = super().compile_extra(function)
        # Callers look a function up by its entry point, and any key will do for one that has no machine code.
        self.state.targetctx.insert_user_function(result.fndesc, result.fndesc, [result.library])
        return result._replace(entry_point=result.fndesc)


class _Callee(registry.CPUDispatcher):
    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result


class Kernel(registry.CPUDispatcher):
    """What Python calls. Other kernels are given its `callee` in its place."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        options = options | {"nopython": True}
        super().__init__(function, targetoptions=options, pipeline_class=_Compiler)
        self.callee = _Callee(function, targetoptions=options, pipeline_class=_CalleeCompiler)

    @property
    def _numba_type_(self) -> Any:
        return self.callee._numba_type_
