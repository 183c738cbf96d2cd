"""What a fleet shares by date: seasons, and steps and rough periods that hit all units at once.

Each is a fixed `Pattern` over the calendar times one parameter. A pattern on the rate changes the age that a unit has
used up, and one on the reading shifts what it shows. Both are taken out before a model sees a history (`moves`), and
put back on its future (`ahead`), so no model has code for them. `finding` chooses the patterns, and `remarks` words
them.
"""
