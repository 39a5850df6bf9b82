"""One fit as a unit of work: the device that it goes to, and where it goes if the card is full."""

import gc
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch

from mfgp._base.caller import option
from mfgp._base.errors import ApproximationWarning, FitWarning, InputError
from mfgp._data.observations import Observations
from mfgp._data.schema import Schema
from mfgp._inference.devices import CPU, resolve_device
from mfgp._inference.memory import is_card_full, moved_to_cpu, retrying
from mfgp._models import fitting
from mfgp._models.estimation.solving import FEWEST_APPROXIMATED
from mfgp._models.fitted import FittedKriging
from mfgp._models.spec.options import KrigingOptions
from mfgp._models.view import Note


class Task(NamedTuple):
    """A fit whose input is already checked."""

    schema: Schema
    observations: Observations
    options: KrigingOptions
    base: FittedKriging | None = None  # the fit that the observations extend, if they do
    checks: bool = True  # whether a fit that fails its check gets a note

    def site_count(self) -> int:
        return self.observations.site_count() + (len(self.base.sites) if self.base else 0)

    def on(self, device: torch.device) -> "Task":
        return self._replace(options=replace(self.options, device=device), base=self.base and self.base.on(device))

    def run(self, shares_card: bool = False) -> FittedKriging:
        if self.base:
            fitted = fitting.extend(self.base, self.observations)
        else:
            fitted = fitting.fit(self.schema, self.observations, self.options)
        fitted = fitted.checked() if self.checks else fitted
        return fitted.on(fitted.device) if shares_card else fitted  # without its factorisations, to leave room


def placed(tasks: Sequence[Task]) -> list[Task]:
    """Those under device="auto" go to the card if there is enough work among them all."""
    if not torch.cuda.is_available():
        return list(tasks)
    device = resolve_device("auto", map(Task.site_count, tasks))
    return [task.on(device) if task.options.roams and task.options.device != device else task for task in tasks]


def after_running_out(task: Task) -> FittedKriging:
    """Try smaller chunks; then, as far as the options allow, the CPU or else the Vecchia solver, with a note."""
    options, size = task.options, task.site_count()
    subject = f"A fit to {size:,} sites"
    remedy = (
        f"Use {option('device', 'cpu')}" + f", or {option('solver', 'vecchia')}" * (options.solver != "vecchia") + "."
    )
    gc.collect()  # of the tensors of the try that failed
    try:
        return retrying(task.run, subject, remedy)
    except InputError as error:
        if not is_card_full(error):
            raise
        refusal = error.with_traceback(None)
    if options.roams:
        fitted, note = task.on(CPU).run(), Note(FitWarning.__name__, moved_to_cpu(subject))
        return replace(fitted, notes=(*fitted.notes, note))
    if options.solver != "auto" or task.base or size < FEWEST_APPROXIMATED:
        raise refusal
    approximate = task._replace(options=replace(options, solver="vecchia"))
    try:
        fitted = retrying(approximate.run, subject)
    except InputError:
        raise refusal from None
    message = (
        f"{subject} ran out of the GPU's memory, so the Vecchia approximation was used. Or use "
        f"{option('device', 'cpu')}."
    )
    return replace(fitted, options=options, notes=(*fitted.notes, Note(ApproximationWarning.__name__, message)))
