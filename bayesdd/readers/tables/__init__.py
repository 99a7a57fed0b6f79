"""Tables as people save them: from bytes to cells, from cells to numbers, from numbers to observations."""
