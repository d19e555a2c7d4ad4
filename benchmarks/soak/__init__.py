"""Mixed traffic through two replicas while the upstream, the clients and Redis misbehave."""
