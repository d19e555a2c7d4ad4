"""Rewrites a request that is partly in another API's spelling as its route's own, and reports each change."""
