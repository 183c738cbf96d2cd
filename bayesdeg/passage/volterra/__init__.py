"""The Volterra solver."""
