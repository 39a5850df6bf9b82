"""The flags, the printing and the files that several commands have in common."""
