"""Lives and readings as samples, for the cases that no solver takes."""
