"""The node's HTTP layer: routes, authentication, load shedding, OpenAPI, and the server itself (`server/`)."""
