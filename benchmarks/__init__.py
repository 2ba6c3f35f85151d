"""The commands behind the manual's figures. See docs/scaling-studies.md."""
