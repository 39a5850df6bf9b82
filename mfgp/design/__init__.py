"""What to simulate: starting designs, the allocation of replications, and the next runs for a budget."""

from mfgp.design._starting import latin_hypercube, maximin, maximin_subset, nested

__all__ = ["latin_hypercube", "maximin", "maximin_subset", "nested"]
