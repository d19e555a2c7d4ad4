"""What a client's list of models would let it use, so that a mistake shows before the key is handed out."""

from collections.abc import Collection, Mapping

from app.context import Caller
from app.registry import Registry, allowed_models, is_pattern


class ModelListChecker:
    """Tries a client's `models` against the config, and against `listed`, the upstreams' own lists of models.

    `complete` names the providers whose lists have all their models, so that any other name would be refused.
    """

    def __init__(
        self, registry: Registry, listed: Mapping[str, Collection[str] | None], complete: Collection[str]
    ) -> None:
        self._registry = registry
        self._listed = listed
        self._complete = complete
        named = [model for provider in listed for model in registry.chat_models(provider)]
        names = [registry.read_name(None), *named, *registry.exact_names, *registry.names_let_through(listed)]
        self._known = [name for name in dict.fromkeys(names) if self._is_served(name)]

    def chat_model(self, entries: list[str]) -> str | None:
        """Returns a chat model that the list allows, the default one if possible, or None if it allows none."""
        sound = [entry for entry in entries if not self.warning(entry)]
        spelt_out = [entry for entry in sound if not is_pattern(entry)]
        # Only an alias is sure to answer to a name that was made up from a pattern.
        aliases = [name for name in map(_example_of, sound) if self._is_alias(name)]
        for name in self._allowed(entries, [self._registry.read_name(None), *spelt_out, *self._known, *aliases]):
            target = self._registry.target(name)
            if target and target.profile.kind == "chat" and self._is_served(name):
                return name
        return None

    def warning(self, entry: str) -> str | None:
        """Returns why one name or pattern of a list seems to allow nothing, or None if it allows something."""
        if entry == "*" or self._allowed([entry], self._known):
            return None
        problem = f"'{entry}' matches no model that this gateway serves."
        # These come first, because a pattern such as gpt-4* would take the mistake for a model's name.
        if len(entry.replace(";", " ").split()) > 1:
            return f"{problem} Put commas between names."
        if self._allowed([entry.lower()], self._known):
            return f"{problem} Did you mean '{entry.lower()}'?"
        examples = [_example_of(name) for name in (entry, *self._registry.names)]
        if any(self._is_served(name) for name in self._allowed([entry], examples)):
            return None
        return problem

    def _allowed(self, entries: list[str], names: list[str]) -> list[str]:
        """Returns those of the names that a client with this list may ask for, as a request's are read."""
        caller = Caller(models=allowed_models(entries))
        read = [self._registry.read_name(name) for name in names if name]
        return [name for name in read if caller.may_use(name, self._registry.prefixes_for(name))]

    def _is_alias(self, name: str) -> bool:
        target = self._registry.target(name)
        return target is not None and not target.is_wildcard

    def _is_served(self, name: str) -> bool:
        """Tells whether the config leads a name to a model that its provider has, as far as is known."""
        target = self._registry.target(name)
        if not name or target is None:
            return False
        models = self._listed[target.provider]
        if target.is_wildcard and models and target.provider in self._complete:
            return target.model in models
        return True


def _example_of(pattern: str) -> str:
    """Returns the shortest name that fits a pattern, such as gpt-5 for gpt-5*."""
    return pattern.replace("*", "").replace("?", "1")
