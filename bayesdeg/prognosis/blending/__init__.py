"""The members of an automatic choice as one forecaster, and its corrections."""
