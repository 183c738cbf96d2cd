"""Programs as machine code for this processor, kept in the user's cache folder."""

import ctypes
import hashlib
import os
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
from llvmlite import binding

from bayesdeg.models.loops.program import Program

_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4, *[ctypes.c_int64] * 3)
_DIGEST = hashlib.sha256().digest_size
_EDITION = 2  # part of each file's name; raise it to disown all the code that earlier compilers have kept


@cache
def compiled(program: Program) -> Any:
    """The function, which releases the GIL. None if LLVM fails, or the system forbids running what it makes."""
    with suppress(Exception):
        return _compile(program)
    return None


def _compile(program: Program) -> Any:
    binding.check_jit_execution()
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    text, processor, features = program.text(), binding.get_host_cpu_name(), ""
    with suppress(RuntimeError):  # not every system tells
        features = binding.get_host_cpu_features().flatten()
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(processor, features, opt=2, codemodel="jitdefault", jit=True)
    origin = (_EDITION, text, llvmlite.__version__, machine.triple, processor, features)
    name = hashlib.sha256(repr(origin).encode()).hexdigest()
    file = Path(os.path.expanduser(os.environ.get("XDG_CACHE_HOME") or "~/.cache"), "bayesdeg", "loops", name)
    # A context of its own, because Numba may be using the shared one in another thread.
    context = binding.create_context()
    engine = binding.create_mcjit_compiler(binding.parse_assembly(text, context), machine)
    if file.is_absolute():
        engine.set_object_cache(lambda _, code: _keep(file, code), lambda _: _kept(file))
    engine.finalize_object()
    function: Any = _SIGNATURE(engine.get_function_address("loop"))
    function.owners = (engine, context)  # the code lives as long as they do
    return function


def _kept(file: Path) -> bytes | None:
    """None if the file is missing or damaged."""
    with suppress(OSError):
        content = file.read_bytes()
        if content[:_DIGEST] == hashlib.sha256(content[_DIGEST:]).digest():
            return content[_DIGEST:]
    return None


def _keep(file: Path, code: bytes) -> None:
    """Where nothing can be written, each process compiles anew."""
    with suppress(OSError):
        file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=file.parent, delete=False) as part:
            part.write(hashlib.sha256(code).digest() + code)
        os.replace(part.name, file)
