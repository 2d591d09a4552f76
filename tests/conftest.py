"""The backends that tests run on, and the settings that make runs repeatable."""

import os
import signal
from pathlib import Path

import pytest

from gpurpc.backends import probe_cuda
from gpurpc.oracle.engines import Engines
from tests.emulator import installed, modules
from tests.optional import HAS_HYPOTHESIS, missing_package_in

os.environ["NUMBA_CACHE_DIR"] = str(modules.CACHE / "numba")

if HAS_HYPOTHESIS:
    from hypothesis import HealthCheck, Phase, settings

    settings.register_profile(
        "seeded",
        derandomize=True,
        database=None,
        deadline=None,
        max_examples=int(os.environ.get("GPURPC_TEST_EXAMPLES", "40")),
        suppress_health_check=list(HealthCheck),
        phases=[Phase.generate] if os.environ.get("GPURPC_TEST_NO_SHRINKING") else list(Phase),
    )
    settings.load_profile("seeded")

EMULATED, REVERSED, GPU = (
    pytest.param("emulated-forward", marks=pytest.mark.emulated),
    pytest.param("emulated-reverse", marks=pytest.mark.emulated),
    pytest.param("gpu", marks=pytest.mark.gpu),
)


def pytest_addoption(parser):
    about = "the backend of the tests that name none"
    parser.addoption("--backend", choices=("cpu", "auto", "cuda"), default="cpu", help=about)


def pytest_configure(config):
    os.environ["GPURPC_BACKEND"] = config.getoption("--backend")


@pytest.fixture(autouse=True)
def as_in_a_new_process(monkeypatch):
    """Keep the choice of an engine apart from the tests that ran before."""
    monkeypatch.setattr(Engines, "is_elimination_loaded", False)


@pytest.fixture
def emulator():
    """Put the emulator in CuPy's place, and return the state of its device."""
    if not modules.available:
        pytest.skip("the emulator needs Linux and g++")
    with installed() as state:
        yield state


def _backend_name(request):
    if request.param.startswith("emulated"):
        request.getfixturevalue("emulator").reverse = request.param.endswith("reverse")
    elif request.param == "gpu" and isinstance(probe_cuda(), str):
        pytest.skip("there is no usable GPU; `gpurpc backends` says why")
    return "cpu" if request.param == "cpu" else "cuda"


@pytest.fixture(params=["cpu", EMULATED, GPU])
def backend(request):
    return _backend_name(request)


@pytest.fixture(params=[EMULATED, REVERSED, GPU])
def cuda(request):
    return _backend_name(request)


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Work in an empty folder, and return a function that puts a file there."""
    monkeypatch.chdir(tmp_path)

    def write(name, contents):
        Path(name).write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return name

    return write


@pytest.fixture
def warned(caplog):
    """Return a function that gives the warnings since it was last called, as one text."""

    def warned():
        found = [one.getMessage() for one in caplog.records if one.levelname == "WARNING"]
        caplog.clear()
        return "\n".join(found)

    return warned


@pytest.fixture
def ctrl_c():
    """Let SIGINT interrupt, though a shell starts its background jobs with it ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="session")
def cluster():
    """A Dask client with two worker processes on loopback."""
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


def _skip_if_a_package_is_missing(report, path, text=""):
    if report.failed and not os.environ.get("GPURPC_TEST_STRICT"):
        package = missing_package_in(f"{report.longrepr} {report.capstderr} {text}")
        if package:
            report.outcome = "skipped"
            report.longrepr = str(path), 0, f"Skipped: {package} is not installed"


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    report = yield
    _skip_if_a_package_is_missing(report, collector.path)
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """In CI, the only evidence for the CUDA code and the reports' script must not be skipped."""
    report = yield
    run = getattr(item, "funcargs", {}).get("run")  # the fixture that keeps a command's notes
    _skip_if_a_package_is_missing(report, item.path, getattr(run, "notes", ""))
    needed = any(map(item.get_closest_marker, ("emulated", "nvrtc", "browser")))
    if report.skipped and needed and os.environ.get("GPURPC_TEST_STRICT"):
        report.outcome = "failed"
        report.longrepr = f"must not be skipped: {report.longrepr}"
    return report
