"""The Gauss-Markov processes, and the tools that only they have."""
