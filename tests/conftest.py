import json

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from nearhash._cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "index.nh"


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Runs the command in this process, in an empty folder. Returns what it printed, parsed if it
    is JSON, or with `status` given, what it printed on standard error."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(*arguments, status=None):
        monkeypatch.setattr("sys.argv", ["nearhash", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        out, err = capfd.readouterr()
        assert "internal error" not in err
        assert (stopped.value.code or 0) == (status or 0), err
        if status is not None:
            return err
        return json.loads(out) if "--json" in arguments else out

    return run
