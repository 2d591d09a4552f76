import zipfile

from hatchling.builders.wheel import WheelBuilder

from gpurpc.backends.source import kernel_signatures
from tests.processes import ROOT, output_of

_INSPECT = """
from gpurpc.backends import source
print(source.kernel_folder(), *source.kernel_signatures(), sep="\\n")
"""


def test_the_wheel_carries_the_kernels(tmp_path):
    (path,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    site = tmp_path / "site"
    with zipfile.ZipFile(path) as wheel:
        wheel.extractall(site)
    assert [entry.name for entry in site.iterdir() if entry.suffix != ".dist-info"] == ["gpurpc"]
    inside = site / "gpurpc" / "kernels"
    assert {file.name for file in inside.iterdir()} == {f.name for f in ROOT.glob("kernels/*")}
    found = output_of("-P", "-c", _INSPECT, PYTHONPATH=str(site)).splitlines()
    assert found == [str(inside.resolve()), *kernel_signatures()]
