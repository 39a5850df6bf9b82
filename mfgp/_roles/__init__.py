"""Decide what each column of a table is for, and read it as that."""
