"""A primal-dual method whose large blocks have a sparse factor and a multiplier YY' with few columns."""
