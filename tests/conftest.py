import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "agg")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data sets, which the project does not ship."""
    if not os.environ.get("STCORE_TEST_DATA"):
        pytest.skip("STCORE_TEST_DATA is not set")
    return Path(os.environ["STCORE_TEST_DATA"]).resolve()


@pytest.fixture
def run_cli(capsys):
    """Run the stcore command in this process; returns its status, out and err."""
    from stcore.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code or 0, out=out, err=err)

    return run
