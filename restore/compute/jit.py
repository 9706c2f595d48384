"""Call the loops of `restore.loops`, compiling each module of them once per machine.

numba's own cache needs numba imported and warmed up, which takes longer than restoring a small stack, in every
worker. It also misses a change in a function from another file. So the machine code is stored by itself and loaded
with llvmlite alone. Calls go through ctypes, which lets go of the GIL.
"""

import ctypes
import functools
import hashlib
import json
import logging
import os
import re
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from restore.arrays import Array
from restore.compute import code_cache
from restore.errors import WorkError
from restore.loops import processor
from restore.text import cause_of

logger = logging.getLogger(__name__)

# A solve must know before it begins that all of these load.
_MAIN_PATH = ("algebra", "separable", "planes", "spectral", "descent", "moving", "squares")
_BYTE_OF: Callable[[Any], Any] = ctypes.c_char.from_buffer
_loading = threading.Lock()
_engines: list[Any] = []  # each owns the memory of its code
_listeners: list[Callable[[], None]] = []


def on_first_compile(callback: Callable[[], None]) -> None:
    """Have `callback` called once, before the first wait for the compiler."""
    _listeners.append(callback)


def loop(name: str) -> Callable[..., None]:
    """Give the loop `module.function`, loaded at its first call.

    Arrays must be C-contiguous; None is a null pointer.
    """
    module_name, function_name = name.split(".")

    @functools.cache
    def loaded() -> Callable[..., None]:
        require()
        with _loading:
            return _load(module_name)[function_name]

    return lambda *arguments: loaded()(*arguments)


def require() -> None:
    if not available():
        raise WorkError(f"these options need compiled code, but {_failure()}; use the default backend and penalty")


@functools.cache
def available() -> bool:
    """Tell whether the loops run here. Where they do not, the default backend takes the slower way of NumPy."""
    with _loading:
        return _failure() is None


@functools.cache
def _failure() -> str | None:
    if os.environ.get("MMRESTORE_LOOPS") == "off":
        return "MMRESTORE_LOOPS is off"
    try:
        for module_name in _MAIN_PATH:
            _load(module_name)
    except MemoryError:
        raise
    except Exception as error:  # a compiler can fail in any way
        cause = f"it cannot be compiled here ({cause_of(error)})"
        logger.warning("running slowly, without compiled code, since %s; reinstall numba, 0.62 to 0.68", cause)
        return cause
    return None


def target_machine() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    features = processor.features()
    relocation = "static" if target.name.startswith("x86") else "default"
    machine = target.create_target_machine(llvm.get_host_cpu_name(), features, opt=3, reloc=relocation, jit=True)
    machine.description = f"{llvm.llvm_version_info} {target.triple} {llvm.get_host_cpu_name()} {features}"
    return machine


@functools.cache
def _load(module_name: str) -> dict[str, Callable[..., None]]:
    import llvmlite.binding as llvm

    machine = target_machine()
    stored = code_cache.fetch(
        f"{module_name}-{_fingerprint(module_name, machine.description)}", lambda: _compile(module_name, machine)
    )
    header, _, code = stored.partition(b"\n")
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return {
        name: ctypes.CFUNCTYPE(None, *map(_argument_type, kinds))(engine.get_function_address(symbol))
        for name, (symbol, kinds) in json.loads(header).items()
    }


def _compile(module_name: str, machine: Any) -> bytes:
    while _listeners:
        _listeners.pop()()
    from restore.loops.build import build

    module, symbols = build(module_name, machine)
    return json.dumps(symbols).encode() + b"\n" + bytes(machine.emit_object(module))


def _fingerprint(module_name: str, machine: str) -> str:
    """The shared modules import only `language`, so the code depends on no other files than these."""
    folder = Path(__file__).parent.parent / "loops"
    shared = re.findall(r"^from restore\.loops\.(\w+)", (folder / f"{module_name}.py").read_text("utf-8"), re.M)
    sources = b"".join((folder / f"{name}.py").read_bytes() for name in (module_name, *shared, "build", "processor"))
    return hashlib.sha256(sources + machine.encode()).hexdigest()[:24]


@functools.cache
def _argument_type(kind: str) -> Any:
    if kind in ("int", "float"):
        return ctypes.c_int64 if kind == "int" else ctypes.c_double
    dtype = np.dtype(kind)

    class Pointer(ctypes.c_void_p):
        @classmethod
        def from_param(cls, array: Array | None) -> ctypes.c_void_p:  # type: ignore[override]
            return ctypes.c_void_p(None if array is None else address(array, dtype))

    return Pointer


def address(array: Array, dtype: Any = np.float32) -> int:
    if array.dtype != dtype or not array.flags.c_contiguous:
        raise TypeError(f"a loop needs a contiguous array of {np.dtype(dtype)}, not {array.dtype} {array.strides}")
    # Several times as quick as `array.ctypes`, which counts on a small stack.
    return ctypes.addressof(_BYTE_OF(array)) if array.flags.writeable and array.size else array.ctypes.data
