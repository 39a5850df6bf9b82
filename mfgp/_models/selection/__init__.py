"""Which models "auto" fits, and how much each counts. `select.py` is the outline."""
