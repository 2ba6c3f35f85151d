"""The linear system of the Newton steps: its choice, its life, and what stands around it."""
