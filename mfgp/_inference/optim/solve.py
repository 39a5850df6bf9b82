"""Solve optimisation jobs, each with the code that is fastest for it."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

from mfgp._inference.devices import CPU, is_large
from mfgp._inference.optim import batched, compiled_jobs
from mfgp._inference.optim.jobs import Job, Outcome


def solve(jobs: Sequence[Job], tick: Callable[[], object] = lambda: None) -> list[Outcome | Exception]:
    """Solve the jobs, and return each one's outcome or error. `tick` is called as the work goes on."""
    if any(job.method.device != CPU for job in jobs) and not is_large(len(job.design.y) for job in jobs):
        jobs = [replace(job, method=job.method._replace(device=CPU)) if job.method.roams else job for job in jobs]
    small = [job for job in jobs if compiled_jobs.takes(job)]
    outcomes: dict[int, Outcome | Exception] = {
        id(job): outcome for job, outcome in zip(small, compiled_jobs.solve(small, tick), strict=True) if outcome
    }
    batches: dict[Hashable, list[Job]] = defaultdict(list)
    for job in jobs:
        if id(job) not in outcomes:
            batches[job.batch_key()].append(job)
    for batch in batches.values():
        outcomes.update(zip(map(id, batch), batched.solve(batch, tick), strict=True))
    return [outcomes[id(job)] for job in jobs]
