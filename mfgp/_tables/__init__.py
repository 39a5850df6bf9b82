"""Read and write tables of runs."""
