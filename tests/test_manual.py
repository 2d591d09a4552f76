"""Runs the examples of the README and docs/, and follows their links."""

import doctest
import inspect
import re
import runpy
import shlex
from pathlib import Path

import pytest

import gpurpc
from gpurpc import cli
from gpurpc.backends.source import kernel_signatures
from tests.processes import ROOT

PAGES = {path.name: path for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])}
EXAMPLE = re.compile(r"^```(python|pycon|console)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def text_of(name):
    return PAGES[name].read_text(encoding="utf-8")


def run_console(block, capsys):
    """Run each command and compare its output. `cat` stands for making the file."""
    block = block.replace("\\\n", "")
    for command, expected in re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", block, re.MULTILINE):
        program, *arguments = shlex.split(command)
        if program == "cat":
            Path(arguments[0]).write_text(expected, encoding="utf-8")
            continue
        if program == "python":
            runpy.run_path(str(ROOT / arguments[0]), run_name="__main__")
        else:
            assert (program, cli.main(arguments)) == ("gpurpc", 0)
        output = capsys.readouterr().out
        assert doctest.OutputChecker().check_output(expected, output, doctest.ELLIPSIS), output


@pytest.mark.xdist_group("cluster")
@pytest.mark.parametrize("name", [name for name in PAGES if EXAMPLE.search(text_of(name))])
def test_examples(name, write, capsys, request):
    names = {}
    if "import cupy" in text_of(name):
        request.getfixturevalue("emulator")
    if "client=client" in text_of(name):
        names["client"] = request.getfixturevalue("cluster")
    for kind, block in EXAMPLE.findall(text_of(name)):
        if kind == "console":
            run_console(block, capsys)
        elif kind == "python":
            exec(block, names)
            printed = capsys.readouterr().out.split()
            assert set(re.findall(r"# (\d\S*)", block)) <= set(printed)
        else:
            session = doctest.DocTestParser().get_doctest(block, names, name, name, 0)
            result = doctest.DocTestRunner(verbose=False).run(session, clear_globs=False)
            assert result.attempted > 0 == result.failed, capsys.readouterr().out
            names = session.globs


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text_of(name)):
        path = PAGES[name].parent / (target or name)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(path.name), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings
            ]


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("api.md", gpurpc.__all__),
        ("command-line.md", cli.gpurpc.commands),
        ("gpu.md", kernel_signatures()),
    ],
)
def test_reference_pages_leave_nothing_out(page, names):
    assert [name for name in names if not re.search(rf"[`.]{name}\b", text_of(page))] == []


def public_functions():
    for value in (getattr(gpurpc, name) for name in gpurpc.__all__):
        if inspect.isfunction(value):
            yield value
            continue
        for name, member in inspect.getmembers(value):
            if name[0] != "_" and (inspect.isfunction(member) or inspect.ismethod(member)):
                yield member


@pytest.mark.parametrize("function", list(public_functions()), ids=lambda one: one.__qualname__)
def test_help_is_enough_to_use_it(function):
    text, signature = function.__doc__, inspect.signature(function)
    described = re.findall(r"\w+", " ".join(re.findall(r"^ +([\w, ]+): ", text, re.MULTILINE)))
    assert set(signature.parameters) - {"self"} <= set(described)
    assert "Returns:" in text or signature.return_annotation in (None, "None")
    assert ">>>" in text
    assert not re.search(r"(:|->) Any\b", inspect.getsource(function).partition('"""')[0])


def test_each_result_of_the_paper_has_its_file_and_its_test():
    rows = re.findall(
        r"^\| (.+?) \|.*\| `(\S+\.py)` \| `(test_\w+)` \|$", text_of("paper.md"), re.M
    )
    tests = "".join(path.read_text() for path in ROOT.glob("tests/covering/*.py"))
    assert len(rows) == 16
    for result, file, test in rows:
        opening = (ROOT / "gpurpc" / file).read_text().split('"""')[1]
        assert result.removeprefix("the ") in " ".join(opening.split()), file
        assert f"def {test}(" in tests
