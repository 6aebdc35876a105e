"""The public interface as plain data. Run as a script, it prints the file that pins a release."""

import inspect
import json

import slimlab as sl
from slimlab import models, plots, widgets


def parameters(function):
    """Each parameter as 'name', 'name=default' or '*name'; those after a lone '*' are keywords."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # a built-in base class
        return []
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    text = [str(p) for p in bare]
    keywords = [position for position, p in enumerate(bare) if p.kind is p.KEYWORD_ONLY]
    return [*text[: keywords[0]], "*", *text[keywords[0] :]] if keywords else text


def public_objects():
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (sl, models, plots, widgets)
        for name in module.__all__
        if callable(getattr(module, name))
    }


def returned_objects():
    """One of each kind of object that users get back; their attributes are public too."""
    system = models.toll_station(2, 2)
    A = system.generator()
    run = sl.evolve(A, system.point_mass([0, 0]), 0.1, 1)
    return {
        "a system": system,
        "a reaction": system.reactions[0],
        "a SLIM operator": A,
        "a SLIM tensor": models.ising(3),
        "a run": run,
        "a verdict": run.verdict,
        "a check": run.verdict.checks[0],
        "a solution": sl.stationary(A),
        "a simulation": sl.gillespie(system, [0, 0], [0.1], 2),
        "a point": sl.scan(abs, [1], progress=False)[0],
        "a feedback": widgets.check("states", 0),
        "a table": plots.Table("", [], []),
        "a picture": plots.sketch("formats"),
        "a panel": widgets.Panel(dict, print, {}),
    }


def members(owner):
    inherited = dir(Warning) if inspect.isclass(owner) and issubclass(owner, Warning) else ()
    return [name for name in dir(owner) if not name.startswith("_") and name not in inherited]


def describe():
    found = {}
    for name, thing in public_objects().items():
        found[name] = parameters(thing)
        for member in members(thing) if inspect.isclass(thing) else ():
            if inspect.isroutine(getattr(thing, member)):
                found[f"{name}.{member}"] = parameters(getattr(thing, member))
    return {
        "calls": found,
        "attributes": {name: members(thing) for name, thing in returned_objects().items()},
    }


if __name__ == "__main__":
    sections = (
        f' "{title}": {{\n'
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n }"
        for title, part in describe().items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")
