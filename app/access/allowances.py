"""The budgets of clients, teams and the whole gateway, each with the account whose spending it limits."""

from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

from app.config.clients import Budget, Team
from app.context import Caller
from app.usage.tables import GATEWAY_ACCOUNT, TEAM_PREFIX

Kind = Literal["client", "team", "gateway"]


class Allowance(NamedTuple):
    """One budget, and whose it is. The gateway's has an empty name."""

    kind: Kind
    name: str
    account: str
    budget: Budget

    @property
    def owner(self) -> str:
        """Whose it is, as a sentence would start: "The team 'research'"."""
        if self.kind == "gateway":
            return "The gateway"
        return f"The {self.kind} '{self.name}'"

    def left_after(self, spent: float) -> float:
        """Returns the dollars that are unspent, which are 0 for a budget that was overshot."""
        return round(max(self.budget.usd - spent, 0), 9)

    def __str__(self) -> str:
        return f"budget of {dollars(self.budget.usd)} a {self.budget.per}"


def allowances_of(callers: Iterable[Caller], teams: Mapping[str, Team], gateway: Budget | None) -> list[Allowance]:
    """Returns the budgets that these callers, these teams and the gateway have, in that order."""
    found = []
    for caller in callers:
        if caller.client and caller.client.budget:
            found.append(Allowance("client", caller.name, caller.scope, caller.client.budget))
    for name, team in teams.items():
        if team.budget:
            found.append(Allowance("team", name, TEAM_PREFIX + name, team.budget))
    if gateway:
        found.append(Allowance("gateway", "", GATEWAY_ACCOUNT, gateway))
    return found


def dollars(amount: float) -> str:
    """Formats an amount for a message, such as $20 or $0.0015."""
    return "$" + f"{amount:,.6f}".rstrip("0").rstrip(".")
