"""The speed benchmark: a node against bare uvicorn (the "ceiling") and FastAPI with Vowpal Wabbit ("baseline")."""
