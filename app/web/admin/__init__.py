"""The routes under /admin. They are ordinary FastAPI routes, with dependencies and pydantic models."""

from app.web.admin import clients, markdown, models, overview, providers, requests, status, teams, usage

ROUTERS = [
    usage.router,
    clients.router,
    teams.router,
    requests.router,
    status.router,
    models.router,
    overview.router,
    providers.router,
    markdown.router,
]
