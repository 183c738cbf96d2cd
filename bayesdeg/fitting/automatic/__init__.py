"""`model="auto"`: the candidates, their trials, their weights and the numbers of the corrections."""
