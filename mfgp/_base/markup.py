"""Build HTML in which every plain string is escaped, so that a user's names stay text."""

import html
from collections.abc import Iterable, Sequence


class Html(str):
    """A string of HTML that needs no further escaping."""


def join(parts: Iterable[object]) -> Html:
    return Html("".join(part if isinstance(part, Html) else html.escape(str(part)) for part in parts))


def tag(name: str, /, *children: object, **attributes: str) -> Html:
    """Build an element. In an attribute's name, a trailing `_` is dropped (`class_`) and any other becomes a hyphen."""
    listed = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(value)}"' for key, value in attributes.items()
    )
    return Html(f"<{name}{listed}>" + ("" if name in ("img", "input", "source") else f"{join(children)}</{name}>"))


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> Html:
    head = tag("thead", tag("tr", *(tag("th", cell) for cell in header)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body), class_="scrolls", style="overflow-x:auto")
