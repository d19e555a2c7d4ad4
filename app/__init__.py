"""The service. docs/architecture.md describes its folders, in the order in which they may import one another."""
