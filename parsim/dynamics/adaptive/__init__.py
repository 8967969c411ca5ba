"""The adaptive method, which docs/explanation/integrator.md describes."""
