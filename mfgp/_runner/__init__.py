"""Run a simulator, which is a function or a program, at each row of a plan."""
