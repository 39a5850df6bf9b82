"""The distribution of one run, tested against the runs and learned from them where they contradict the likelihood."""
