"""SDPA files, sparse and dense: minimise c'x subject to Σ x[i] A[i] - A0 ⪰ 0."""
