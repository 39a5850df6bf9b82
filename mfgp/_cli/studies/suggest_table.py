"""Write suggested runs as rows that can be appended to the table that the model was fitted to."""

import argparse
from itertools import chain, count
from typing import NamedTuple

import numpy as np

from mfgp._base.caller import flag_of
from mfgp._base.errors import InputError
from mfgp._cli.shared.plan_table import Column, require_distinct, unused, write_sheet
from mfgp._cli.shared.reading import opened
from mfgp._estimators.base import response_names, schema_of, views_of
from mfgp._estimators.field import FieldKriging
from mfgp._estimators.kriging import Kriging
from mfgp._roles.points import match_columns
from mfgp._tables.cells import evident_mark
from mfgp.design import Plan


class Layout(NamedTuple):
    """The columns and the dialect of the table that `--like` names."""

    names: list[str]
    places: list[int]  # of the trends, and then of the inputs
    roles: dict[str, int]  # the places of level and noise_var, where they are needed
    delimiter: str
    decimal: str


def _name(role: str, arguments: argparse.Namespace, model: Kriging | FieldKriging) -> str | None:
    """Return the name of a column such as the level, from its flag or else from the fit."""
    given = None if role == "coarseness" else getattr(arguments, role, None)  # that flag gives costs, not a name
    return given or schema_of(model).column_names.get(role)


def _roles(arguments: argparse.Namespace, model: Kriging | FieldKriging) -> list[str]:
    """List the columns that new rows need besides the inputs, the trends and the response."""
    declared = isinstance(model, Kriging) and any(
        (state.observations.noise_var >= 0).any() for state in views_of(model)
    )
    needed = {"level": len(model.levels_) > 1, "noise_var": declared, "coarseness": schema_of(model).refined}
    return [role for role, need in needed.items() if need or _name(role, arguments, model)]


def read_layout(arguments: argparse.Namespace, model: Kriging | FieldKriging) -> Layout:
    schema, roles = schema_of(model), {}
    with opened(arguments.like, arguments) as table:
        columns = match_columns(table, schema, schema.levels[-1])
        for role in _roles(arguments, model):
            name = _name(role, arguments, model)
            if name or role != "noise_var" or table.places(role):
                roles[role] = table.find(name or role, f"the new rows need (name it with {flag_of(role)})")
        decimal = table.decimal or evident_mark(chain.from_iterable(table.read().cells)) or "."
    places = [*chain.from_iterable(columns.trends.values()), *columns.inputs]
    if len({*roles.values()} - {*places}) < len(roles):
        raise InputError("--level and --noise-var must each name a column of their own, not an input or a trend.")
    return Layout(list(table.names), places, roles, table.layout.delimiter, decimal)


def write_plan(arguments: argparse.Namespace, model: Kriging | FieldKriging, plan: Plan, layout: Layout | None) -> None:
    schema, header = schema_of(model), not arguments.no_header
    inputs = list(np.asarray(plan.X).T)
    trends = [column for values in plan.trend.values() for column in values.T]
    filled = {"level": plan.level, "noise_var": np.where(plan.exact, "0", ""), "coarseness": plan.coarseness}
    if layout is not None:
        cells = dict(zip(layout.places, trends + inputs, strict=True))
        cells |= {place: filled[role] for role, place in layout.roles.items()}
        columns: list[Column] = [(name, cells.get(place)) for place, name in enumerate(layout.names)]
        write_sheet(arguments, columns, plan.runs, header=header, delimiter=layout.delimiter, decimal=layout.decimal)
        return

    number = count()
    names = [name if block.named else f"trend[{next(number)}]" for block in schema.trends for name in block.names]
    # By way of a dict, since an input may also be a trend.
    columns = list(dict(zip([*schema.input_labels, *names], inputs + trends, strict=True)).items())
    roles = _roles(arguments, model)
    for role in ("level", "coarseness"):
        if role in roles:
            columns.append((_name(role, arguments, model) or unused(role, columns), filled[role]))
    if arguments.counts:
        columns.append((unused("runs", columns), plan.runs))
    else:
        responses = response_names(model)
        one = _name("y", arguments, model) or unused("y", columns)
        columns += [(name, None) for name in (responses if len(responses) > 1 else [one])]
        if "noise_var" in roles:
            columns.append((_name("noise_var", arguments, model) or unused("noise_var", columns), filled["noise_var"]))
        if streams := _name("replicate", arguments, model):
            columns.append((streams, None))
    require_distinct(columns)
    write_sheet(arguments, columns, np.ones_like(plan.runs) if arguments.counts else plan.runs, header=header)
