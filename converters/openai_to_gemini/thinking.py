"""Translates `reasoning_effort` and `thinking_config` into the nearest thinking setting that a model has."""

from converters.adjustments import Adjustments
from converters.chat.effort import EFFORTS, THINKING_BUDGETS, effort_for_budget
from converters.errors import InvalidRequest
from converters.jsonio import Json
from converters.profiles import Profile

_AUTOMATIC = -1


def thinking_config(effort: str | None, given: Json, profile: Profile, adjustments: Adjustments) -> Json:
    """Returns the `thinkingConfig` to send, which is empty if the model's default is to apply.

    `given` is a Gemini `thinkingConfig` from the request's `google` options. It wins over the effort.
    """
    if effort is None and not given:
        return {}
    level = given.get("thinkingLevel")
    budget = given.get("thinkingBudget")
    explicit = level is not None or budget is not None
    field = "google.thinking_config" if explicit or effort is None else "reasoning_effort"
    if not profile.thinking_levels and not profile.thinking_budget:
        adjustments.drop(field)
        return {}
    if explicit and effort:
        adjustments.note("reasoning_effort", "overridden_by_thinking_config")
    if level is not None and budget is not None:
        adjustments.drop("google.thinking_config.thinking_budget")
    wanted = None
    if level is not None:
        wanted = level.lower()
    elif budget is None:
        wanted = effort
    if wanted is not None and wanted not in EFFORTS:
        raise InvalidRequest(f"The thinking level must be one of: {', '.join(EFFORTS)}.", param=field)
    if wanted is not None:
        config = _for_effort(wanted, field, profile, adjustments)
    elif budget is not None:
        config = _for_budget(int(budget), field, profile, adjustments)
    else:
        config = {}
    if given.get("includeThoughts", effort not in (None, "none")):
        config["includeThoughts"] = True
    return config


def _for_effort(effort: str, field: str, profile: Profile, adjustments: Adjustments) -> Json:
    """Returns the model's nearest level, or the matching budget if it has no levels."""
    if not profile.thinking_levels:
        return _for_budget(THINKING_BUDGETS[effort], field, profile, adjustments)
    wanted = EFFORTS.index(effort)
    # Between two equally near levels, the higher one is less likely to disappoint.
    nearest = min(profile.thinking_levels, key=lambda level: abs(EFFORTS.index(level) - wanted - 0.1))
    if nearest != effort:
        adjustments.note(field, nearest)
    return {"thinkingLevel": nearest.upper()}


def _for_budget(budget: int, field: str, profile: Profile, adjustments: Adjustments) -> Json:
    """Returns the model's nearest budget, or the matching level if it takes no budget."""
    if budget == _AUTOMATIC and profile.thinking_budget is None:
        # A model with levels decides for itself unless told otherwise, and some refuse any budget.
        adjustments.note(field, "model_default")
        return {}
    if budget == _AUTOMATIC or (budget == 0 and profile.thinking_can_stop):
        return {"thinkingBudget": budget}
    if profile.thinking_budget is None:
        config = _for_effort(effort_for_budget(budget) or "medium", field, profile, Adjustments())
        adjustments.note(field, config["thinkingLevel"].lower())
        return config
    lowest, highest = profile.thinking_budget
    nearest = min(max(budget, lowest), highest)
    if nearest != budget:
        adjustments.note(field, f"budget:{nearest}")
    return {"thinkingBudget": nearest}
