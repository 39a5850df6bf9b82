"""The other commands: variance, demo and bench."""
