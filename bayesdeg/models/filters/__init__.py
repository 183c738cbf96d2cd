"""Ways to integrate a unit's hidden state out of its likelihood."""
