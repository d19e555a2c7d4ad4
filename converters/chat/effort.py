"""The scale of `reasoning_effort`, and the thinking budget that each step stands for."""

EFFORTS = ("none", "minimal", "low", "medium", "high", "xhigh", "max")
# The first five are the budgets of Google's own compatibility endpoint.
THINKING_BUDGETS = dict(zip(EFFORTS, (0, 1024, 1024, 8192, 24576, 32768, 32768), strict=True))


def effort_for_budget(budget: int) -> str | None:
    """Returns the least effort that covers a thinking budget, up to `high`. A negative (automatic) one gives None."""
    if budget < 0:
        return None
    return next((effort for effort in ("none", "low", "medium") if budget <= THINKING_BUDGETS[effort]), "high")
