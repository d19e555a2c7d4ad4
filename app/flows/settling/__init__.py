"""Charges work that outlives its request, whether or not its client comes back. Nothing here knows of batches."""
