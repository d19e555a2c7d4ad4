"""/admin/teams and /admin/budgets"""

from app.access.changes import NewTeam, TeamChanges
from app.access.roster import BudgetView, TeamView
from app.config.clients import Team
from app.web.admin.clients import Revoked, TheKeys, TheRoster
from app.web.admin.route import Listing, admin_router

router = admin_router()


@router.get("/budgets")
async def list_budgets(roster: TheRoster) -> Listing[BudgetView]:
    """The budgets of the clients, the teams and the gateway, with what is spent and reserved of each."""
    return Listing(data=await roster.budgets())


@router.get("/teams")
async def list_teams(roster: TheRoster) -> Listing[TeamView]:
    """Every team, with its budget, its clients and what it has spent."""
    return Listing(data=await roster.teams())


@router.post("/teams", status_code=201)
async def create_team(team: NewTeam, roster: TheRoster, keys: TheKeys) -> TeamView:
    """Makes a team, which managed clients can then join."""
    await roster.team_manager().create(team.name, Team(budget=team.budget))
    await keys.watcher.current()
    return await roster.team(team.name)


@router.get("/teams/{name:path}")
async def get_team(name: str, roster: TheRoster) -> TeamView:
    """One team."""
    return await roster.team(name)


@router.patch("/teams/{name:path}")
async def change_team(name: str, changes: TeamChanges, roster: TheRoster, keys: TheKeys) -> TeamView:
    """Changes a team's budget."""
    await roster.team_manager().change(name, changes.model_dump(exclude_unset=True))
    await keys.watcher.current()
    return await roster.team(name)


@router.delete("/teams/{name:path}")
async def remove_team(name: str, roster: TheRoster, keys: TheKeys) -> Revoked:
    """Removes a team that has no clients. Its usage stays in the reports."""
    await roster.remove_team(name)
    await keys.watcher.current()
    return Revoked(name=name)
