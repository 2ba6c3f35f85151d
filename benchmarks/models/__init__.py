"""The tables of docs/performance.md on generated CVXPY models: python -m benchmarks.models."""
