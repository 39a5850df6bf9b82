"""Check what users pass, and turn it into observations and sites. This package uses NumPy and not torch."""
