"""Say which runs to make next for a budget, as a table to fill in and append."""

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from mfgp._base.errors import InputError
from mfgp._cli.shared.arguments import add_dialect, add_shared, name_list, whole_number
from mfgp._cli.shared.messages import say
from mfgp._cli.shared.reading import open_model
from mfgp._cli.shared.region import add_model_region, region_within
from mfgp._cli.shared.uncertain import INPUT, INPUT_FORMS, add_event, distributions_in, event_of
from mfgp._tables.destination import check_table_output

if TYPE_CHECKING:
    from mfgp._data.schema import Schema
    from mfgp._roles.labels import Label


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s MODEL --budget B [--cost C0,C1] [options]"
    parser.epilog = "By default, runs stay within the range of the model's sites, and whole inputs stay whole."
    add = parser.add_argument
    add_shared(add, "model", "--seed", "--device")
    add("--budget", type=float, required=True, metavar="B", help="what the new runs may cost in all")
    meaning = "the cost of a run at each level, cheapest first; or LABEL=COST for just the levels to run (default: 1)"
    add("--cost", type=name_list, action="extend", metavar="C0,C1", help=meaning)
    meaning = "the values that may be run, for a model fitted with one, each with the cost of a run: 0.1=1,0.05=8"
    add("--coarseness", type=name_list, action="extend", metavar="H=COST", help=meaning)
    add("--min-runs", type=whole_number(1), metavar="N", help="runs at a new noisy site (default: 2 if replicated)")
    add("--input", **INPUT, help=f"to sharpen the chance of an event, once for each input: {INPUT_FORMS}")
    add_event(parser)
    add_to_region = add_model_region(parser)
    add_to_region("--no-new-sites", action="store_true", help="only add runs to the model's own sites")

    add = parser.add_argument_group("the table", "Columns have the names that the model was fitted with.").add_argument
    add_shared(add, "-o")
    add("--like", metavar="RUNS", help="copy this table's columns, their order, its delimiter and its decimal mark")
    add("--no-header", action="store_true", help="leave out the names, to append the rows to a file")
    add("--counts", action="store_true", help="a row for each site, with its number of runs")
    add("--y", metavar="COL", help="the name of the empty response column")
    add("--level", metavar="COL", help="the name of the level column")
    add("--noise-var", metavar="COL", help="the name of the variance column")
    add_dialect(parser)


def run(arguments: argparse.Namespace) -> None:
    check_table_output(arguments.output, arguments.model, arguments.candidates, arguments.like)
    if arguments.candidates == arguments.like == "-":
        raise InputError("Only one of --candidates and --like can come from standard input.")
    if arguments.counts and arguments.like:
        raise InputError("--counts has a row for each site, so it cannot be --like a table of runs. Leave one out.")
    model = open_model(arguments)
    from mfgp import FieldKriging, Kriging
    from mfgp._cli.studies.suggest_table import read_layout, write_plan
    from mfgp._estimators.base import response_names, schema_of, views_of
    from mfgp.design import suggest
    from mfgp.design._plan import outlook

    if not isinstance(model, Kriging | FieldKriging):
        raise InputError(f"{arguments.model} is not a kriging model, which suggest needs. Fit it with --model kriging.")
    schema = schema_of(model)
    layout = None if arguments.like is None else read_layout(arguments, model)
    region = region_within(arguments, views_of(model)[0])
    plan = suggest(
        model,
        arguments.budget,
        **_cost_arguments(arguments, schema),
        **region,
        distributions=distributions_in("--input", arguments.input, schema) or None,
        **event_of(arguments, response_names(model)),
        new_sites=not arguments.no_new_sites,
        min_runs=arguments.min_runs,
        random_state=arguments.seed,
    )
    write_plan(arguments, model, plan, layout)
    if arguments.cost is None and len(schema.levels) > 1:
        say("Took a run to cost 1 at every level. Give --cost if the levels differ.")
    if schema.trends and arguments.candidates is None:
        say("Considered only points that were run, where the trend columns are known. --candidates can bring others.")
    say(outlook(plan))


def _cost_arguments(arguments: argparse.Namespace, schema: "Schema") -> dict[str, Any]:
    """Turn --cost and --coarseness into arguments of `suggest`. With both, --cost is a factor for each level."""
    cost = None if arguments.cost is None else _cost(arguments.cost, schema.levels)
    if not schema.refined and arguments.coarseness is None:
        return {"cost": cost}
    try:
        prices = {float(value): float(price) for value, price in (part.split("=") for part in arguments.coarseness)}
    except (TypeError, ValueError):
        raise InputError(
            "--coarseness must give each value that may be run with its cost, as in 0.1=1,0.05=8."
        ) from None

    def priced(factor: float) -> Any:
        return lambda value: factor * prices.get(value, 1.0)  # a level that is always exact has its factor alone

    if isinstance(cost, dict):
        return {"cost": {label: priced(one) for label, one in cost.items()}, "coarseness": list(prices)}
    return {
        "cost": list(map(priced, cost)) if isinstance(cost, list) else priced(1.0 if cost is None else cost),
        "coarseness": list(prices),
    }


def _cost(parts: Sequence[str], levels: Sequence["Label"]) -> Any:
    from mfgp._roles.labels import find_label

    texts, _, numbers = zip(*(part.rpartition("=") for part in parts), strict=True)
    try:
        costs = [float(number) for number in numbers]
    except ValueError:
        raise InputError(f"--cost must be numbers such as 1,50, or pairs such as low=1,high=50, not {parts}.") from None
    if not any(texts):
        return costs if len(costs) > 1 else costs[0]
    labels = [text if (label := find_label(text.strip(), levels)) is None else label for text in texts]
    if not all(texts) or len(set(labels)) < len(labels):
        raise InputError("--cost must name a different level in each part, as in low=1,high=50, or in none.")
    return dict(zip(labels, costs, strict=True))
