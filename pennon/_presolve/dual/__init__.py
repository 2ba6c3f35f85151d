"""The dual form, in which a matrix variable costs only as many unknowns as it has constraints."""
