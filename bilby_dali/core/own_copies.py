"""A numba compiler whose functions each run their own copy of what they call.

Numba copies a callee into each caller and optimises it again there, so the copies can round differently. It
then runs whichever copy the process happened to load first. A first run, a later one and a worker would each
give other last digits, and a waveform model's integrator turns those into other samples.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_COMPILED_PREFIX = "_ZN"  # Of the names of compiled Python functions. The others are numba's runtime.


class _Library(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and function.name.startswith(_COMPILED_PREFIX):
                function.linkage = Linkage.internal
        super()._optimize_final_module()


class WithOwnCopies(Compiler):
    """A `pipeline_class` for `numba.njit`."""

    def compile_extra(self, function: Any) -> Any:
        """Compile a Python function, into a library that shares no code with another."""
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)
