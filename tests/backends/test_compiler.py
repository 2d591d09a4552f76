"""Compiling the twins: the cache, numba's settings, and its public interface."""

import shutil

from tests.processes import ROOT, output_of, started

_SAMPLE = """
import gpurpc
from tests.graphs import scattered
print(gpurpc.build(scattered(30, 70), 2, 5, "flat", trees=40).removed(range(40)).tolist())
"""


def test_a_changed_helper_is_compiled_again(tmp_path):
    for part in ("gpurpc", "kernels"):
        shutil.copytree(ROOT / part, tmp_path / part, ignore=shutil.ignore_patterns("__pycache__"))
    script = f"import sys; sys.path.insert(0, {str(tmp_path)!r})" + _SAMPLE
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    before = output_of("-c", script, **cache)
    helpers = tmp_path / "gpurpc/backends/cpu/twins/coverings/coins.py"
    helpers.write_text(helpers.read_text().replace("0xBF58476D1CE4E5B9", "0xBF58476D1CE4E5BB"))
    assert output_of("-c", script, **cache) != before


def test_a_disabled_jit_is_named():
    with started("-m", "gpurpc", "demo", NUMBA_DISABLE_JIT="1") as child:
        errors = child.communicate(timeout=120)[1]
    assert child.returncode
    assert "NUMBA_DISABLE_JIT is set" in errors
    assert "Traceback" not in errors


_UNTOUCHED = """
import inspect, sys, numba
numba.njit(lambda x: x + 1)(1)

def state():
    modules = [one for name, one in list(sys.modules.items()) if name.startswith("numba")]
    classes = [one for module in modules for one in vars(module).values() if inspect.isclass(one)]
    found = {
        (id(owner), name): value
        for owner in modules + classes
        for name, value in vars(owner).items()
        if callable(value) or isinstance(value, property)
    }
    return found | {name: value for name, value in vars(numba.config).items() if name.isupper()}

before = state()
import gpurpc
gpurpc.build(gpurpc.Graph.from_edges([(0, 1)]), 1, 2, "flat", trees=3).removed([0])
after = state()
print([name for name in before if after[name] is not before[name] and after[name] != before[name]])
"""


def test_numba_is_left_as_it_was(tmp_path):
    assert output_of("-c", _UNTOUCHED, NUMBA_CACHE_DIR=str(tmp_path)) == "[]\n"


def test_an_untested_numba_takes_the_public_path_to_the_same_bits():
    script = "import numba, sys; numba.__version__ = '0.99.0'" + _SAMPLE
    script += "assert 'gpurpc.backends.cpu.compiler.quick' not in sys.modules"
    assert output_of("-c", script) == output_of("-c", _SAMPLE)
