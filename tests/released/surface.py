"""The public surface as data, and what a later surface has broken of an earlier one.

A surface is a flat dict from a name, such as "mfgp.Kriging.fit" or "mfgp fit --level", to what a program may rely on.
"""

import argparse
import dataclasses
import inspect

import gpytorch
import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

import mfgp
from mfgp._cli import build_parser

KINDS = {
    inspect.Parameter.POSITIONAL_ONLY: "position",
    inspect.Parameter.POSITIONAL_OR_KEYWORD: "either",
    inspect.Parameter.KEYWORD_ONLY: "keyword",
    inspect.Parameter.VAR_POSITIONAL: "*",
    inspect.Parameter.VAR_KEYWORD: "**",
}
PROTOCOLS = {"__call__", "__contains__", "__getitem__", "__iter__", "__len__"}
KEPT_FROM_SCIKIT_LEARN = {"get_params", "set_params", "score"}
FOREIGN_BASES = (BaseEstimator, NotFittedError, gpytorch.kernels.Kernel, gpytorch.likelihoods.Likelihood)


def describe(inherited=False):
    """Today's surface. With `inherited` it has other libraries' members too, since one may replace an override."""
    exported = dict(exports(mfgp))
    names = {value: name for name, value in exported.items() if inspect.isclass(value)}
    surface = describe_commands(build_parser())
    for name, value in exported.items():
        surface |= describe_object(name, value, names, inherited)
    for name, instance in returned().items():
        surface |= describe_class(name, type(instance), names, inherited, instance)
    return surface


def exports(module):
    for name in module.__all__:
        value = getattr(module, name)
        yield f"{module.__name__}.{name}", value
        if inspect.ismodule(value):
            yield from exports(value)


def returned():
    """An instance of each class that programs are handed but cannot import."""
    x = np.linspace(0, 1, 8)
    regression = mfgp.ExtendedKernelRegression(theta1=0.1, theta2=1.0).fit(x, np.sin(5 * x), trend=x)
    columns = mfgp.Kriging.classic(fixed={"lengthscale": 0.2, "variance": 1.0})
    columns.fit(x, np.c_[np.sin(5 * x), np.cos(5 * x)], noise_var=0.01)
    found = {
        "<kernel regression's posterior>": regression.posterior(x, trend=x),
        "<posterior of several columns>": columns.posterior(x),
    }
    try:
        mfgp.Kriging().predict(x)
    except Exception as error:
        found["<error before a fit>"] = error
    return found


def describe_object(name, value, names, inherited=False):
    if inspect.isclass(value):
        surface = describe_class(name, value, names, inherited, plain_instance(value))
        if inspect.isfunction(value.__init__) or inspect.isfunction(value.__new__):
            surface[name]["parameters"] = parameters(value)
        return surface
    if callable(value):
        return {name: {"is": "function", "parameters": parameters(value)}}
    return {name: {"is": "module" if inspect.ismodule(value) else "attribute"}}


def plain_instance(cls):
    """One that shows the attributes set by the constructor, if it can be made without data."""
    if issubclass(cls, Exception):
        return cls("message")
    needs_data = any(one.default is one.empty for one in inspect.signature(cls).parameters.values())
    return None if needs_data else cls()


def describe_class(name, cls, names, inherited, instance):
    public = names | {base: base.__name__ for base in FOREIGN_BASES}
    public |= {base: base.__name__ for base in cls.__mro__[:-1] if base.__module__ == "builtins"}
    surface = {name: {"is": "class", "bases": sorted(public[base] for base in cls.__mro__ if base in public)}}
    members = dict.fromkeys(vars(instance) if hasattr(instance, "__dict__") else ())
    if dataclasses.is_dataclass(cls):
        members |= dict.fromkeys(field.name for field in dataclasses.fields(cls))
    own = {"mfgp", cls.__module__.partition(".")[0]}
    for base in reversed(cls.__mro__):
        for key, member in vars(base).items():
            # scikit-learn plants its set_*_request descriptors in each subclass.
            foreign = base.__module__.partition(".")[0] not in own or type(member).__module__.startswith("sklearn")
            if inherited or not foreign or key in KEPT_FROM_SCIKIT_LEARN:
                members[key] = member
    for key, member in sorted(members.items()):
        if key in PROTOCOLS:
            surface[f"{name}.{key}"] = {"is": "protocol"}
        elif not key.startswith("_"):
            surface[f"{name}.{key}"] = describe_member(cls, key, member)
    return surface


def describe_member(cls, key, member):
    if isinstance(member, classmethod | staticmethod):
        return {"is": "function", "parameters": parameters(getattr(cls, key))}
    if inspect.isfunction(member):
        return {"is": "method", "parameters": parameters(member, skip=1)}
    # A field may become a property, and a property a field.
    return {"is": "attribute"} | ({"settable": True} if isinstance(member, property) and member.fset else {})


def parameters(function, skip=0):
    """Each as [name, kind], followed by the default's repr if it has one."""
    found = []
    for one in list(inspect.signature(function).parameters.values())[skip:]:
        kind = KINDS[one.kind]
        if kind in ("*", "**"):
            found.append([kind, kind])
        elif not one.name.startswith("_"):
            found.append([one.name, kind] + ([] if one.default is one.empty else [repr(one.default)]))
    return found


def describe_commands(parser, name="mfgp"):
    surface, place = {f"{name} (command)": {"is": "command"}}, 0
    for action in parser._actions:  # argparse has no public way to list them
        if action.nargs == argparse.PARSER:
            for command, subparser in action.choices.items():
                surface |= describe_commands(subparser, f"{name} {command}")
            continue
        stock = next(base for base in type(action).__mro__ if base.__module__ == "argparse")
        entry = {
            "is": stock.__name__.strip("_"),
            "of": f"{name} (command)",
            "nargs": action.nargs,
            "const": repr(action.const),
            "default": repr(action.default),
            "choices": None if action.choices is None else sorted(map(str, action.choices)),
            "required": action.required,
        }
        place += not action.option_strings
        for flag in action.option_strings or [f"(positional {place})"]:
            surface[f"{name} {flag}"] = entry
    return surface


def breaks(old, new):
    """A line for each way in which a program written against `old` could fail under `new`."""
    found = []
    for name, before in old.items():
        faults = entry_breaks(before, new[name]) if name in new else ["is gone"]
        found += [f"{name}: {fault}" for fault in faults]
    for name, now in new.items():
        if name not in old and now.get("required") and now["of"] in old:
            found.append(f"{name}: is new and required")
    return found


def entry_breaks(old, new):
    for key in ("is", "nargs", "const", "default", "settable"):
        if key in old and old[key] != new.get(key):
            yield f"{key} was {old[key]}, and is now {new.get(key)}"
    yield from (f"is no longer a {base}" for base in old.get("bases", ()) if base not in new.get("bases", ()))
    if new.get("required") and not old.get("required"):
        yield "is now required"
    if new.get("choices") is not None:
        if old.get("choices") is None:
            yield "now takes only some values"
        else:
            yield from (f"lost the choice {one}" for one in old["choices"] if one not in new["choices"])
    if "parameters" in old:
        yield from parameter_breaks(old["parameters"], new.get("parameters", []))


def parameter_breaks(old, new):
    before, now = ({one[0]: one for one in side} for side in (old, new))
    old_order, new_order = ([one[0] for one in side if one[1] in ("position", "either", "*")] for side in (old, new))
    for name, kind, *default in old:
        if name not in now:
            yield f"lost the parameter {name}"
            continue
        _, new_kind, *new_default = now[name]
        if new_kind not in (kind, "either"):
            yield f"{name} can now be given only by {new_kind}"
        elif name in old_order and old_order.index(name) != new_order.index(name):
            yield f"{name} has moved"
        if default and default != new_default:
            yield f"{name} no longer defaults to {default[0]}"
    for name, kind, *default in new:
        if name not in before and not default and kind not in ("*", "**"):
            yield f"the new parameter {name} has no default"
