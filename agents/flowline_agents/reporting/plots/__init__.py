"""Each module draws one kind of plot, from the typed results."""
