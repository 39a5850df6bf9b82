"""Reading and writing files of runs."""
