"""The distribution of one run: that of the likelihood, or one learned from the runs where they contradict it."""
