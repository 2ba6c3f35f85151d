"""Symmetries that the data show by themselves: of signs, and of permutations."""
