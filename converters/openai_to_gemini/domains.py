"""Tells Gemini about the lists of domains that its web tools are to keep to."""

from converters.adjustments import Adjustments
from converters.chat.domains import DomainFilter
from converters.chat_call import ChatCall
from converters.jsonio import Json


def add_domain_lists(
    call: ChatCall, built_in: Json, system: list[Json], can_exclude: bool, adjustments: Adjustments
) -> None:
    """Adds the call's lists to the search tool's settings as far as it takes them, and the rest to `system`.

    With `can_exclude`, the tool takes blocked domains. No API of Google's takes allowed ones, or paths.
    """
    search = call.search_domains
    if search and can_exclude and "googleSearch" in built_in:
        excluded = [entry.host for entry in search.blocked if not entry.path]
        if excluded:
            settings = built_in["googleSearch"]
            built_in["googleSearch"] = settings | {"excludeDomains": [*settings.get("excludeDomains", ()), *excluded]}
        search = DomainFilter(search.allowed, tuple(entry for entry in search.blocked if entry.path), search.field)
    for activity, domains in (("search the web", search), ("open a URL", call.fetch_domains)):
        if domains and (domains.allowed or domains.blocked):
            system.append({"text": _instruction(activity, domains)})
            adjustments.note(domains.field, "described_not_enforced")


def _instruction(activity: str, domains: DomainFilter) -> str:
    sentences = []
    for rule, entries in (("use only", domains.allowed), ("never use", domains.blocked)):
        if entries:
            listed = ", ".join(map(str, entries))
            sentences.append(f"When you {activity}, {rule} pages from these sites and their subdomains: {listed}.")
    return " ".join(sentences)
