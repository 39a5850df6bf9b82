"""From what users pass to checked observations and sites. NumPy only."""
