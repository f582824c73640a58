"""Build the compiled engine: one copy of the vector kernels per instruction set and precision."""

import os
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

ENGINE = Path("stcore_ext")
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-strict-aliasing", "-Wno-psabi"]
AVX2 = ["-mavx2", "-mfma", "-mbmi", "-mbmi2", "-mpopcnt"]
INSTRUCTION_SETS = {"baseline": []}
if (os.environ.get("ARCHFLAGS") or sysconfig.get_platform()).endswith("x86_64"):
    INSTRUCTION_SETS["avx2"] = AVX2
    INSTRUCTION_SETS["avx512"] = [*AVX2, "-mavx512f", "-mavx512dq", "-mavx512bw", "-mavx512vl"]


def extension(name: str, source: Path, flags: list[str]) -> Extension:
    return Extension(
        f"stcore_ext.{name}",
        [str(source)],
        include_dirs=[str(ENGINE)],
        depends=[str(header) for header in ENGINE.glob("*.h")],
        extra_compile_args=FLAGS + flags,
    )


def vector_kernels(instruction_set: str, bits: int) -> Extension:
    """Cython names a module after its file, so each copy gets a one-line source of its own."""
    name = f"_{instruction_set}_f{bits}"
    source = Path("build", "variants", f"{name}.pyx")
    if not source.exists():
        source.parent.mkdir(parents=True, exist_ok=True)
        source.write_text('include "stcore_ext/kernels/table.pxi"\n')
    flags = [*INSTRUCTION_SETS[instruction_set], f"-DSTC_BITS={bits}", "-ffp-contract=fast", "-funroll-loops"]
    return extension(name, source, flags)


extensions = [extension(source.stem, source, []) for source in sorted(ENGINE.glob("*.pyx"))]
extensions += [vector_kernels(name, bits) for name in INSTRUCTION_SETS for bits in (32, 64)]

setup(
    ext_modules=cythonize(
        extensions,
        build_dir="build/cython",
        include_path=["."],
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
            "initializedcheck": False,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
