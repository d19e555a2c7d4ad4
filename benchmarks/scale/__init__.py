"""How the gateway behaves with many streams and large requests."""
