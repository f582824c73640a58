"""Check an installed stcore: run this with the Python of an environment that has it, outside the checkout."""

import importlib
import pkgutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import stcore
import stcore_ext
from stcore_ext import numba_backend

CHECKOUT = Path(__file__).resolve().parents[1]
NOT_SHIPPED = (".pyc", ".so", ".pyx", ".pxi")
STUDY = """
size = 20
model = 3
design = {grid = [3, 3], spacing = 5}
table = {delta = 0.6, phi = 1, psi1 = 10, psi2 = 0.4}
"""


def check_files() -> None:
    installed = Path(stcore.get_include())
    assert installed != CHECKOUT, "this is the checkout, not an installed copy"
    sources = [
        path.relative_to(CHECKOUT)
        for package in ("stcore", "stcore_ext")
        for path in (CHECKOUT / package).rglob("[!.]*")
        if path.is_file() and path.suffix not in NOT_SHIPPED
    ]
    assert sources, "the checkout is needed to compare with"
    missing = [str(path) for path in sources if not (installed / path).is_file()]
    assert not missing, f"not installed: {missing}"


def check_imports() -> None:
    """Every module loads with the declared dependencies, but for those that need an extra."""
    for module in pkgutil.walk_packages(stcore.__path__, "stcore."):
        try:
            importlib.import_module(module.name)
        except ModuleNotFoundError as error:
            if error.name not in ("distributed", "xarray", "netCDF4", "openpyxl", "pyarrow"):
                raise


def check_running(folder: Path) -> None:
    (folder / "study.toml").write_text(STUDY)
    command = Path(sys.executable).with_name("stcore")
    subprocess.run([command, "campaign", "study.toml", "--out", "out"], cwd=folder, check=True)
    campaign = stcore.open_campaign(folder / "out")
    table, values = campaign.shard(0)
    again = stcore.simulate_summaries(campaign.model, table, campaign.design, seed=0)
    np.testing.assert_array_equal(values, again)
    np.testing.assert_allclose(numba_backend.hypoexp_sf(2.0, 0.5), 5 * np.exp(-4))


if __name__ == "__main__":
    check_files()
    check_imports()
    with tempfile.TemporaryDirectory() as scratch:
        check_running(Path(scratch))
    print(f"The installed stcore {stcore.__version__} works, with {stcore_ext.instruction_set()}.")
