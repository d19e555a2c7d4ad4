"""The parts beneath `Transport`: request bodies, TLS and sockets, proxies, and the httpx implementation."""
