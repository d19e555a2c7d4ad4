"""A Google Cloud provider's settings, completed from Google's usual variables and from its key file."""

import os
from pathlib import Path

import orjson

from app.config.errors import ConfigError
from app.config.files import read_text
from app.config.schema import ProviderConfig, cloud_location, cloud_project, key_file_path
from converters.jsonio import Json
from providers.base import GLOBAL, SERVICE_ACCOUNT, CloudSettings, KeyFile

_KEY_FILE_VARIABLE = "GOOGLE_APPLICATION_CREDENTIALS"
_KEY_FIELDS = ("client_email", "private_key", "token_uri")
_HOW_TO_GET_ONE = "Download a service account's key as JSON."
_CHECKS = {
    "GOOGLE_CLOUD_PROJECT": cloud_project,
    "GOOGLE_CLOUD_LOCATION": cloud_location,
    _KEY_FILE_VARIABLE: key_file_path,
}


def cloud_settings(name: str, provider: ProviderConfig) -> CloudSettings | None:
    """Returns a Google Cloud provider's project, location and credentials, or None for any other provider.

    It reads no more than a key file, and uses no network.
    """
    if not provider.is_cloud:
        return None
    try:
        project = provider.project or _variable("GOOGLE_CLOUD_PROJECT")
        location = provider.location or _variable("GOOGLE_CLOUD_LOCATION") or GLOBAL
        if not provider.api_keys:
            return CloudSettings(project, location, _key_file(provider.credentials))
        if location != GLOBAL and not project:
            raise ConfigError(f"without a 'project', keys are served only in '{GLOBAL}', and not in '{location}'.")
        return CloudSettings(project, location, uses_keys=True)
    except ConfigError as error:
        raise ConfigError(f"providers.{name}: {error}") from None


def _variable(name: str) -> str | None:
    """Returns one of Google's variables, checked as its setting would be, or None if it is empty."""
    # Docker's env files and Windows's `set` keep the quotes around a value.
    value = os.environ.get(name, "").strip().strip("\"'")
    if not value:
        return None
    try:
        return _CHECKS[name](value)
    except ValueError as error:
        raise ConfigError(f"{name} {error}.") from None


def _key_file(configured: str | None) -> KeyFile | None:
    """Reads the key file that the config or Google's variable names, if either does.

    None leaves the search to google-auth, which knows where the other default credentials are.
    """
    path = configured or _variable(_KEY_FILE_VARIABLE)
    if not path:
        return None
    source = "'credentials'" if configured else _KEY_FILE_VARIABLE
    try:
        fields = _read_key_file(path)
    except ConfigError as error:
        raise ConfigError(f"the file in {source} ({path}): {error}") from None

    def latest() -> Json:
        try:
            return _read_key_file(path)
        except ConfigError:
            return fields

    return KeyFile(fields, latest)


def _read_key_file(path: str) -> Json:
    """Parses and checks a credentials file.

    google-auth's own reader takes no byte order mark and no UTF-16, which is how Windows saves files.
    """
    try:
        fields = orjson.loads(read_text(Path(path)))
    except orjson.JSONDecodeError as error:
        # Only the place is given, because the line may hold the key.
        raise ConfigError(f"is not a JSON object: line {error.lineno} is not valid JSON. {_HOW_TO_GET_ONE}") from None
    if not isinstance(fields, dict):
        raise ConfigError(f"is not a JSON object. {_HOW_TO_GET_ONE}")
    if "installed" in fields or "web" in fields:
        raise ConfigError(f"describes an OAuth client, which cannot sign in by itself. {_HOW_TO_GET_ONE}")
    if fields.setdefault("type", SERVICE_ACCOUNT) != SERVICE_ACCOUNT:
        return fields
    missing = [name for name in _KEY_FIELDS if not (fields.get(name) and isinstance(fields[name], str))]
    if missing:
        raise ConfigError(f"lacks {', '.join(missing)}. {_HOW_TO_GET_ONE}")
    # A key that has passed through a variable or a template often has its line ends escaped twice.
    return fields | {"private_key": fields["private_key"].replace("\\n", "\n")}
