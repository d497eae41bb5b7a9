"""The study file: its schema, and the results that each command makes of it."""
