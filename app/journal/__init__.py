"""The journal: the history of requests, kept in the store for the console, the admin routes and the terminal."""
