"""What the cost models charge: seconds, roughly, on two cores. Mostly their ratios matter."""

DENSE_FLOP = 2e-11
SPARSE_FLOP = 5e-11
ENTRY = 4e-9  # to move one number through memory
CALL = 2e-5  # from Python into an array library

# A flop of a factorisation that does not work on dense panels, in units of SPARSE_FLOP.
UNBLOCKED = 6.0
# A flop of a sparse matrix times a dense one, and a number that is gathered from the cache.
MIXED_FLOP, GATHER = 10 * DENSE_FLOP, 50 * DENSE_FLOP
# Dense algebra does so many operations in the time of one in a product of two sparse matrices.
SPARSE_PRICE = 100.0

# Bytes for an entry of SuperLU's factor: L and U, and the copies of both that SciPy makes to show the pivots.
SUPERLU_BYTES = 50.0
# Bytes for an entry of a row that Woodbury's identity keeps apart: the row, its solution and a copy.
APART_BYTES = 24.0
