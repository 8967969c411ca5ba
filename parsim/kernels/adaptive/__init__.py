"""The compiled parts of the adaptive method."""
