"""What the gateway keeps in the store: signatures, responses, the owners of resources, and batches."""
