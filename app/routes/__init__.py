"""A handler for each route. `table` lists them all."""
