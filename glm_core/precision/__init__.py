"""The arithmetic that buys digits, and its error analysis. Only the solver imports it."""
