"""What the columns of a Table mean: their roles and layout, and the numbers, dates and names in them."""
