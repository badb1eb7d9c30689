"""The speed benchmark. It starts nodes and their rivals, so it stands above both `service` and `loadgen`."""
