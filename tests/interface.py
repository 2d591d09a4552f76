"""The public interface as plain data, to compare with that of a release."""

import inspect

import gpurpc
from gpurpc.cli import gpurpc as command_line


def _parameters(function):
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def _members(value):
    found = {name: getattr(type(value), name, None) for name in dir(value) if name[0] != "_"}
    routines = {name for name, member in found.items() if inspect.isfunction(member)}
    routines |= {name for name, member in found.items() if inspect.ismethod(member)}
    return {name: _parameters(found[name]) if name in routines else None for name in found}


def library():
    """Return {owner: {name: its parameters, or None for a value}}."""
    cover = gpurpc.Covering.from_removed(gpurpc.Graph.from_edges([(0, 1)]), [], 1, 1)
    oracle, verdict = gpurpc.Oracle(cover.graph), cover.verify()
    values = [cover.graph, cover, oracle, cover.query([[0]]), oracle.impact([[0]]), verdict]
    values += [verdict.counterexample, verdict.counterexample.failures]
    names = {name: getattr(gpurpc, name) for name in gpurpc.__all__}
    top = {name: None if "Error" in name else _parameters(one) for name, one in names.items()}
    return {"gpurpc": top} | {type(value).__name__: _members(value) for value in values}


def commands():
    """Return {command: {flag or argument: [whether it is required, is a switch, its choices]}}."""
    return {
        name: {
            flag: [
                one.required,
                getattr(one, "is_flag", False),
                [*getattr(one.type, "choices", ())],
            ]
            for one in command.params
            for flag in one.opts + one.secondary_opts
        }
        for name, command in command_line.commands.items()
    }
