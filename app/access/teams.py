"""Teams that live in the store, so that they can be made, changed and removed while the gateway runs."""

from collections.abc import Mapping

from app.access.stored import Stored, StoredTable, with_changes
from app.config.clients import Team
from app.config.section import unknown
from app.secrets import Secrets
from app.store.records import Records
from converters.errors import InvalidRequest
from converters.jsonio import Json

TEAMS_TABLE = "teams"
MOST_TEAMS = 1000


class ManagedTeam(Stored):
    """A managed team as it is stored. Its spending goes by its name, so it can move to the config and back."""

    settings: Team


class TeamManager:
    """Changes the managed teams. The `fixed` ones belong to the config."""

    def __init__(self, records: Records, fixed: Mapping[str, Team], secrets: Secrets) -> None:
        self._table = StoredTable(records, TEAMS_TABLE, ManagedTeam, "team", fixed, secrets)
        self._fixed = fixed

    async def all(self) -> dict[str, Team]:
        """Returns every team by name: first the config's, which win over managed ones of the same name."""
        managed = await self._table.all()
        return {**self._fixed, **{name: team.settings for name, team in managed.items() if name not in self._fixed}}

    async def require_known(self, name: str | None) -> None:
        """Raises, with a suggestion, if a client is to join a team that does not exist."""
        if name is None:
            return
        teams = await self.all()
        if name not in teams:
            raise InvalidRequest(f"Invalid value for 'team': {unknown('team', name, teams)}", param="team")

    async def create(self, name: str, settings: Team) -> None:
        await self._table.create(name, ManagedTeam(settings=settings), MOST_TEAMS)

    async def change(self, name: str, changes: Json) -> None:
        """Applies valid changes to a team's settings."""
        await self._table.update(name, lambda team: ManagedTeam(settings=with_changes(team.settings, changes)))

    async def remove(self, name: str) -> None:
        await self._table.remove(name)
