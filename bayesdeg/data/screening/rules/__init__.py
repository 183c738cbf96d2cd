"""The rules of screening, by what they look at. `judging` applies them in order."""
