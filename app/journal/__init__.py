"""The journal: a bounded history of recent requests, kept in the store for the console and the admin routes."""
