"""An entry of `clients`."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, field_validator

from app.config.days import Day
from app.config.section import Section
from app.config.values import Dollars, Positive, clean_key

ADMIN_NAME = "admin"
"""The client that the admin key stands for."""


def _one_name(name: str) -> str:
    if "," in name:
        raise ValueError("must be one name or pattern. Write several as a list, such as [a, b]")
    return name


class Budget(Section):
    """The most that may be spent in a calendar day or month in UTC, in US dollars."""

    usd: Dollars
    per: Literal["day", "month"] = "month"


class Team(Section):
    """A group of clients that share one budget."""

    budget: Budget | None = None


class ClientLimits(Section):
    """What a client may use: its models, its rates a minute and its budget, and until when."""

    models: list[Annotated[str, AfterValidator(_one_name)]] = ["*"]
    requests_per_minute: Positive | None = None
    tokens_per_minute: Positive | None = None
    budget: Budget | None = None
    team: str | None = None
    expires: Day | None = None
    """The last day on which its key works, in UTC."""
    suspended: bool = False

    @classmethod
    def keeps_blank(cls, setting: str) -> bool:
        return setting == "models"

    @field_validator("models", mode="before")
    @classmethod
    def _not_left_empty(cls, models: Any) -> Any:
        if models is None or models == "":
            raise ValueError('is empty. List the models, or write ["*"] for all of them or [] for none')
        return models


class Client(ClientLimits):
    """A client's name and limits."""

    name: str


class ClientConfig(Client):
    """A client in the config file, with the key that it sends."""

    key: Annotated[str, AfterValidator(clean_key)] = Field(repr=False)
