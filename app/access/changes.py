"""Changes to a managed client or team, as the admin routes and the commands take them."""

from app.config.clients import Budget, ClientLimits, Team
from app.config.values import Dollars


class BudgetChanges(Budget):
    """Changes to a budget. What is left out stays as it is."""

    usd: Dollars = 0

    @classmethod
    def keeps_blank(cls, setting: str) -> bool:
        return setting == "usd"


class ClientChanges(ClientLimits):
    """Changes to a client. What is left out stays as it is, and null removes a limit."""

    budget: BudgetChanges | None = None

    @classmethod
    def keeps_blank(cls, setting: str) -> bool:
        return True


class TeamChanges(Team):
    """Changes to a team. What is left out stays as it is, and null removes the budget."""

    budget: BudgetChanges | None = None

    @classmethod
    def keeps_blank(cls, setting: str) -> bool:
        return True


class NewTeam(Team):
    """A team's name and budget."""

    name: str
