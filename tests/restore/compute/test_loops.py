import subprocess
import sys

import pytest

from restore.compute import jit
from restore.loops.build import build
from restore.loops.processor import lanes


@pytest.mark.slow
def test_kernels_compile_to_vector_arithmetic():
    module, symbols = build("algebra", jit.target_machine())
    code = str(module)
    assert "dots" in symbols
    assert f"fmul contract <{lanes()} x float>" in code
    assert "fmul contract float" not in code


def test_a_warm_run_does_not_import_numba():
    script = (
        "import sys, numpy; from restore.compute import algebra; ones = numpy.ones(40, 'float32');"
        "print(algebra.dot(ones, ones), 'numba' in sys.modules)"
    )
    for _ in ("cold or warm", "warm"):
        output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert output.split() == ["40.0", "False"]
