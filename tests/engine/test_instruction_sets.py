"""The kernel tests again, under each instruction set other than the one in use."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import stcore
import stcore_ext

OTHERS = [name for name in stcore_ext.instruction_sets() if name != stcore_ext.instruction_set()]
TESTS = Path(__file__).parent


def python_under(instruction_set, *arguments):
    path = os.pathsep.join([str(TESTS), *sys.path])
    environment = {**os.environ, "STCORE_SIMD": instruction_set, "PYTHONPATH": path}
    return subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)


def results():
    from engine_oracles import scattered_sites

    design, found = stcore.Design(scattered_sites(19), 4, 45), {}
    params = {"delta": 0.4, "phi": 2.0, "psi1": 12.0, "psi2": 1.5}
    models = [stcore.Model.numbered(1), stcore.Model.numbered(6, nu=3, temporal="cauchy")]
    for dtype in ("float32", "float64"):
        found[dtype] = [stcore.simulate(model, params, design, dtype=dtype, seed=0) for model in models]
    found["chi"] = stcore.chi(np.round(found["float64"][0], 1), design.sites).values
    return found


@pytest.mark.slow
@pytest.mark.parametrize("instruction_set", OTHERS)
def test_the_kernel_tests_pass(instruction_set):
    files = sorted(TESTS.glob("test_kernel_*.py"))
    run = python_under(instruction_set, "-m", "pytest", "-qx", "-p", "no:cacheprovider", *files)
    assert run.returncode == 0, run.stdout + run.stderr


@pytest.mark.parametrize("instruction_set", OTHERS)
def test_results_agree_up_to_rounding(instruction_set, tmp_path):
    code = f"""if True:
        import numpy, stcore_ext, test_instruction_sets
        numpy.savez({str(tmp_path / "theirs.npz")!r}, **test_instruction_sets.results())
        print(stcore_ext.instruction_set())
    """
    run = python_under(instruction_set, "-c", code)
    assert run.stdout.strip() == instruction_set, run.stderr
    ours = results()
    with np.load(tmp_path / "theirs.npz") as theirs:
        for name, tolerance in (("float32", 5e-5), ("float64", 1e-12), ("chi", 1e-12)):
            np.testing.assert_allclose(theirs[name], ours[name], rtol=tolerance, atol=tolerance)


def test_an_unknown_set_is_refused():
    run = python_under("sse9", "-c", "import stcore_ext")
    assert "STCORE_SIMD must be one of baseline, avx2, avx512, not 'sse9'" in run.stderr
