"""The systems that the studies simulate, a module each: `assembly`, `dock`, `hospital`, `line`, `mg1` and `mms`.

Each has a `simulate` that takes one point or many, and adds a last axis of `replications`.

`seed` is a whole number, or a NumPy `Generator`, which gives new runs at each call. Every run has its own streams,
one for each source of randomness, so more points or replications leave the earlier ones as they were. With
`crn=True`, replication j has the same streams at every point.
"""
