"""All that touches uvicorn's inside."""
