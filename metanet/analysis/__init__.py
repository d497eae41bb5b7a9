"""R0, risk, equilibria, sensitivity and comparison."""
