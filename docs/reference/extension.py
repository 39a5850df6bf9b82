"""Adjusts what mkdocstrings reads from the source, before it writes the reference."""

from collections.abc import Iterator
from typing import Any

import griffe


class Reference(griffe.Extension):
    """Hides constructors that are not for users, and gives an undocumented override the docstring of its base."""

    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        for cls in _classes(pkg):
            _inherit_docstrings(cls)
            _hide_private_constructor(cls)


def _classes(module: griffe.Object) -> Iterator[griffe.Class]:
    for member in module.members.values():
        if isinstance(member, griffe.Class):
            yield member
        elif isinstance(member, griffe.Module):
            yield from _classes(member)


def _inherit_docstrings(cls: griffe.Class) -> None:
    for base in cls.mro():
        for name, member in cls.members.items():
            if not member.docstring and name in base.members:
                member.docstring = base.members[name].docstring


def _hide_private_constructor(cls: griffe.Class) -> None:
    """One private argument is enough, since a user could not supply it."""
    if "__init__" in cls.members and any(one.name.startswith("_") for one in cls.parameters):
        del cls.members["__init__"]
