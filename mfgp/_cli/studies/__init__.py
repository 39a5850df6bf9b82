"""The commands that choose and make runs: design, suggest, run, search and best."""
