import csv
import io
import json
import shlex

import pytest

from gpurpc.cli import main

NETWORK = "source,target,weight\na,b,1\nb,c,2\nc,a,4\nc,d,0.5\n"
SCENARIOS = "scenario,source,target\none,b,a\ntwo,c,d\ntwo,a,c\n"


@pytest.fixture
def run(write, capsys):
    """Return a function that runs a command, and gives its CSV rows or its JSON."""
    write("net.csv", NETWORK)
    write("s.csv", SCENARIOS)

    def run(command, status=0):
        found = main(shlex.split(command))
        run.output, run.notes = capsys.readouterr()
        assert found == status, run.notes
        if "--json" in command:
            return json.loads(run.output)
        return list(csv.reader(io.StringIO(run.output)))

    return run
