"""The built-in models, one family a file, and what those with a random rate share."""
