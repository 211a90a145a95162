"""What a cell of a table may hold: text, numbers, ids and shapes."""
