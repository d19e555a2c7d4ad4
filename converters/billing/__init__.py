"""Token counts, list prices, and what one upstream call cost."""
