"""A study's command line."""

import argparse
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Protocol, TypeVar

import mfgp
from experiments.runner._study import Study
from experiments.runner._workers import workers

Result = TypeVar("Result", covariant=True)


class Main(Protocol[Result]):
    def __call__(self, argv: Sequence[str] | None = None, *, executor: Executor | None = None) -> Result: ...


def study(
    name: str, *, arguments: Callable[[argparse.ArgumentParser], object] | None = None
) -> Callable[[Callable[[Study], Result]], Main[Result]]:
    """Turn `body(study)` into `main(argv=None, *, executor=None)`, which returns what the body does.

    `arguments` may add flags to the parser; their values are in `study.options`. Bad input exits with status 2, and
    an interrupt with 130.
    """

    def decorate(body: Callable[[Study], Result]) -> Main[Result]:
        def main(argv: Sequence[str] | None = None, *, executor: Executor | None = None) -> Result:
            parser = _parser(name, body.__doc__ or body.__globals__.get("__doc__"))
            if arguments:
                arguments(parser)
            options = parser.parse_args(None if argv is None else [str(word) for word in argv])
            options.out = options.out or Path("results", f"{name}-quick" if options.quick else name)
            try:
                if options.device not in ("auto", "cpu") and executor is None and not options.scheduler:
                    mfgp.fit_many(mfgp.Kriging(device=options.device), [])  # refuse it before anything is simulated
                with workers(options.workers, options.scheduler, executor) as pool:
                    return body(Study(options, pool))
            except mfgp.InputError as error:
                print(f"{name}: error: {error}", *getattr(error, "__notes__", ()), file=sys.stderr)
                raise SystemExit(2) from error
            except KeyboardInterrupt:
                print(f"{name}: interrupted. The same command resumes from {options.out}.", file=sys.stderr)
                raise SystemExit(130) from None

        main.__doc__ = body.__doc__
        return main

    return decorate


def _parser(name: str, description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=name, description=description, allow_abbrev=False)
    parser.add_argument("--seed", type=_at_least(0), default=0, help="the root of all random numbers (default 0)")
    parser.add_argument("--device", default="auto", help="auto (the default), cpu, cuda or cuda:N")
    parser.add_argument("--out", type=Path, metavar="DIR", help=f"default results/{name}, or results/{name}-quick")
    parser.add_argument("--quick", action="store_true", help="a small version, which takes seconds")
    parser.add_argument("--fresh", action="store_true", help="run every unit again, even those that are saved")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=_at_least(1), default=1, metavar="N", help="processes of one thread each")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, such as tcp://HOST:8786")
    return parser


def _at_least(least: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"expected a whole number of at least {least}, not {text!r}")
        return int(text)

    return read
