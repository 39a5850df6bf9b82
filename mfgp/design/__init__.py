"""Choose what to simulate: initial designs, the allocation of replications, and the next runs for a budget."""

from mfgp.design._allocate import allocate
from mfgp.design._plan import Plan
from mfgp.design._starting import latin_hypercube, maximin, maximin_subset, nested
from mfgp.design._suggest import suggest
from mfgp.design._two_stage import TwoStage, two_stage

__all__ = [
    "Plan",
    "TwoStage",
    "allocate",
    "latin_hypercube",
    "maximin",
    "maximin_subset",
    "nested",
    "suggest",
    "two_stage",
]
