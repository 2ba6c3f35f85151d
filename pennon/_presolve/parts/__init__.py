"""The sizes of those parts of a problem that meet the rest only across exponential and power cones."""
