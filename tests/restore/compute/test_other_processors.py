"""The loops are compiled for each kind of processor, whichever this one is. That takes minutes, so only CI asks."""

import json
import re
import subprocess
import sys

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.other_processors]

_COMPILE = """
import json, pkgutil, sys
import llvmlite.binding as llvm
import restore.loops.processor as processor
triple, name, features = sys.argv[1:]
processor.features = lambda: features
from restore.loops.build import build
llvm.initialize_all_targets(), llvm.initialize_all_asmprinters()
machine, code = llvm.Target.from_triple(triple).create_target_machine(name, features, opt=3), {}
for module in pkgutil.iter_modules(sys.modules["restore.loops"].__path__):
    built, loops = build(module.name, machine)
    if loops:
        built.triple, built.data_layout = triple, str(machine.target_data)
        code[module.name] = machine.emit_assembly(built)
print(json.dumps(code))
"""


@pytest.mark.parametrize(
    ("target", "product", "foreign"),
    [
        (("x86_64-unknown-linux-gnu", "haswell", "+avx2,+fma"), r"vfn?madd\d+ps.*%ymm", "%zmm"),
        (("x86_64-unknown-linux-gnu", "skylake-avx512", "+avx2,+avx512f"), r"vfn?madd\d+ps.*%zmm", "vrsqrtps"),
        (("aarch64-unknown-linux-gnu", "apple-m1", "+neon"), r"fml[as]\s+v\d+\.4s", "%ymm"),
    ],
    ids=["AVX2", "AVX-512", "NEON"],
)
def test_the_loops_become_the_processor_s_widest_instructions(target, product, foreign):
    done = subprocess.run([sys.executable, "-c", _COMPILE, *target], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    code = json.loads(done.stdout)
    assert "remapping" in code
    for module in ("descent", "moving", "planes", "separable", "spectral"):
        assert len(re.findall(product, code[module])) > 8, module
        assert foreign not in code[module]
    # The sums over planes take a third of a blur, and must not leave the registers between two products.
    blocks = [each for each in re.split(r"\n\.LBB\w+:", code["spectral"]) if len(re.findall(product, each)) >= 12]
    assert min(len(re.findall(r"[yz]mm.*rsp|rsp.*[yz]mm|q\d+, \[sp", each)) for each in blocks) == 0
