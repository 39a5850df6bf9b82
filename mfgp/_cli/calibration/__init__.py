"""The commands that estimate parameters or risks: calibrate, infer and propagate."""
