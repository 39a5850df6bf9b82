"""What the studies share: flags, resumable units of work, and tables and figures. See docs/experiments.md."""

from experiments.runner._command import study
from experiments.runner._study import Study
from experiments.runner._tables import compare, markdown
from experiments.runner._units import Unit, blocks, grid

__all__ = ["Study", "Unit", "blocks", "compare", "grid", "markdown", "study"]
