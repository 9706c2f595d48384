"""Compile a module of loops to machine code that needs neither numba nor Python to run."""

import importlib
import inspect
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import types

from restore.loops.language import OPTIONS

_NUMBA_TYPES = {
    "int": types.int64,
    "float": types.float64,
    "float32": types.CPointer(types.float32),
    "float64": types.CPointer(types.float64),
    "uint16": types.CPointer(types.uint16),
    "int64": types.CPointer(types.int64),
}


def build(module_name: str, machine: Any) -> tuple[Any, dict[str, tuple[str, list[str]]]]:
    """Give the optimised LLVM module, and for each exported loop its symbol and the kinds of its arguments."""
    source = importlib.import_module(f"restore.loops.{module_name}")
    linked = llvm.parse_assembly("")
    linked.triple = llvm.get_process_triple()
    symbols = {}
    for name, function in inspect.getmembers(source, lambda member: getattr(member, "exported", None) is True):
        kinds = [_kind(parameter.annotation) for parameter in inspect.signature(function).parameters.values()]
        compiled = numba.cfunc(types.void(*(_NUMBA_TYPES[kind] for kind in kinds)), **OPTIONS)(function)
        linked.link_in(llvm.parse_assembly(compiled.inspect_llvm()))
        symbols[name] = compiled.native_name, kinds
    _drop_error_paths(linked, {symbol for symbol, _ in symbols.values()}, machine)
    foreign = [each.name for each in linked.functions if each.is_declaration and not each.name.startswith("llvm.")]
    if foreign:
        raise TypeError(f"a loop in {module_name} allocates, raises or calls a library: it needs {foreign}")
    return linked, symbols


def _drop_error_paths(module: Any, entries: set[str], machine: Any) -> None:
    """numba's wrappers report exceptions to Python. Let LLVM see that there are none, and delete that code."""
    for function in module.functions:
        if not function.is_declaration and function.name not in entries:
            function.linkage = "internal"
    passes = llvm.create_new_module_pass_manager()
    passes.add_ipsccp_pass()
    passes.add_simplify_cfg_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.add_strip_dead_prototype_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))


def _kind(annotation: Any) -> str:
    return str(annotation.__name__ if annotation in (int, float) else annotation.__metadata__[0])
