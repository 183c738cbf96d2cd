"""From a source's table and the user's options to a `Fleet`."""
