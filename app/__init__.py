"""The service: CLI, config, routes, registry, dispatch, access, store and telemetry."""
