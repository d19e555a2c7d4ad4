"""Loads Google's credentials and gets access tokens for them, through google-auth. Everything here blocks."""

import re
import time
import warnings
from collections.abc import Mapping
from datetime import UTC
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import google.auth
import requests
from google.auth import exceptions
from google.auth.credentials import with_scopes_if_required
from google.auth.transport.requests import Request
from google.oauth2 import service_account

from converters.errors import CredentialsUnusable, GatewayError, Unavailable
from converters.jsonio import Json
from converters.redaction import scrubbed
from providers.base import PROJECT_NAME, SERVICE_ACCOUNT, CloudSettings
from providers.vertex.token_calls import TokenCalls
from providers.vertex.tokens import Grant

_SCOPES = ["https://www.googleapis.com/auth/cloud-platform"]
_SECRET_FIELDS = ("assertion", "refresh_token", "client_secret", "subject_token")
_LOOKS_SECRET = re.compile(r"(ya29\.|eyJ|1//)[\w./+=-]{16,}|-----BEGIN.*", re.DOTALL)
_HEADER_VALUE = re.compile(r"[!-~]+")
_LONGEST_REASON = 500
_UNSTATED_LIFETIME = 600
# Off Google Cloud nothing answers, and google-auth's own timeouts would outlast the `check` command.
_METADATA_TIMEOUTS = (1, 5)
_HOW_TO_SIGN_IN = (
    "Run `gcloud auth application-default login`, attach a service account to the workload, "
    "or name a service account's key file in GOOGLE_APPLICATION_CREDENTIALS or the provider's 'credentials'."
)

# These would land amid the JSON log. The file is the operator's own, and generating needs no quota project.
warnings.filterwarnings(
    "ignore", "(?s).*(load_credentials_from_dict|without a quota project)", module=r"google\.auth\."
)


class _Sender(Request):
    """Sends google-auth's HTTP calls: directly to a metadata server, and otherwise through `TokenCalls`."""

    def __init__(self, calls: TokenCalls) -> None:
        self.secrets: list[str] = []
        """The secrets that have been sent, and that a server might therefore quote."""
        direct = requests.Session()
        direct.trust_env = False
        super().__init__(direct)
        self._calls = calls

    def __call__(
        self,
        url: str,
        method: str = "GET",
        body: Any = None,
        headers: Mapping[str, str] | None = None,
        timeout: Any = None,
        **_: Any,
    ) -> Any:
        headers = {name.lower(): value for name, value in (headers or {}).items()}
        host = urlsplit(url).hostname or ""
        # A metadata server belongs to this machine: a proxy would reach its own, or none.
        if "metadata-flavor" in headers or host.startswith("169.254."):
            return super().__call__(url, method, body, headers, _METADATA_TIMEOUTS)
        data = body.encode() if isinstance(body, str) else body
        self.secrets += [value for name, value in parse_qsl((data or b"").decode()) if name in _SECRET_FIELDS]
        self.secrets.append(headers.get("authorization", "").rpartition(" ")[2])
        try:
            return self._calls.blocking(method, url, headers, data)
        except GatewayError as error:
            error.message = f"It could not be had from {host}: {error.message}"
            raise


class Credentials:
    """One provider's Google credentials, from its key file or from Application Default Credentials."""

    def __init__(self, cloud: CloudSettings, calls: TokenCalls) -> None:
        self._cloud = cloud
        self._send = _Sender(calls)
        self._loaded: tuple[Any, str] | None = None

    def refreshed(self) -> Grant:
        """Fetches a new access token.

        After a failure the credentials are looked up afresh, so signing in again needs no restart.
        """
        loaded = self._loaded
        self._loaded = None
        try:
            credentials, project = loaded or self._load()
            # Not `before_request`, which can start calls of its own in the background.
            credentials.refresh(self._send)
            grant = _grant(credentials, project)
        except GatewayError:
            raise
        except Exception as error:
            raise self._explained(error) from None
        finally:
            self._send.secrets.clear()
        self._loaded = (credentials, project)
        return grant

    def _load(self) -> tuple[Any, str]:
        """Returns google-auth's credentials, and the project to call."""
        key_file = self._cloud.key_file
        if key_file:
            credentials, own_project = self._from_file(key_file.latest())
        else:
            credentials, own_project = self._by_default()
        # A federated identity knows only its project's number, which serves as well.
        project = self._cloud.project or own_project or getattr(credentials, "project_number", None)
        if not isinstance(project, str) or not PROJECT_NAME.fullmatch(project):
            raise CredentialsUnusable("Its credentials name no project. Set GOOGLE_CLOUD_PROJECT, or its 'project'.")
        return credentials, project

    def _from_file(self, fields: Json) -> tuple[Any, str | None]:
        """Builds credentials from a key file. Errors are in the gateway's words, as the library's could quote it."""
        if fields["type"] == SERVICE_ACCOUNT:
            try:
                account = service_account.Credentials.from_service_account_info(fields, scopes=_SCOPES)
            except Exception:
                raise CredentialsUnusable("The 'private_key' in its key file is damaged. Download a new key.") from None
            return account.with_quota_project_from_environment(), account.project_id
        try:
            # What the default search does with such a file. Given scopes, it would also call to look up a project.
            credentials, project = google.auth.load_credentials_from_dict(fields, request=self._send)
        except Exception:
            problem = "Its file of credentials is incomplete, or of an unknown 'type'."
            raise CredentialsUnusable(f"{problem} {_HOW_TO_SIGN_IN}") from None
        return with_scopes_if_required(credentials, _SCOPES), project

    def _by_default(self) -> tuple[Any, str | None]:
        """Finds Application Default Credentials, and their project."""
        try:
            return google.auth.default(scopes=_SCOPES, request=self._send)
        except exceptions.DefaultCredentialsError as error:
            reason = re.sub(r" To set up Application Default Credentials.*", "", self._reason(error))
            raise CredentialsUnusable(f"{reason} {_HOW_TO_SIGN_IN}") from None

    def _explained(self, error: Exception) -> GatewayError:
        """Translates a failed refresh into an error that says whether to retry, or what to fix."""
        failure: GatewayError
        if not isinstance(error, exceptions.GoogleAuthError):
            return CredentialsUnusable(f"The token server's reply is not a token ({type(error).__name__}).")
        if error.retryable or isinstance(error.__cause__ or error, exceptions.TransportError):
            failure = Unavailable(f"The token server failed: {self._reason(error)}")
        else:
            hint = _HOW_TO_SIGN_IN
            key_file = self._cloud.key_file
            if key_file and key_file.fields["type"] == SERVICE_ACCOUNT:
                hint = "Check that the service account and its key still exist, and that this machine's clock is right."
            failure = CredentialsUnusable(f"Its credentials were refused: {self._reason(error)} {hint}")
        failure.quotes_others = True
        return failure

    def _reason(self, error: Exception) -> str:
        """Returns an error's text with secrets blanked. Its other arguments are left out, as they can hold tokens."""
        reason = " ".join(str(words) for words in error.args if isinstance(words, str | exceptions.TransportError))
        for secret in self._send.secrets:
            reason = scrubbed(reason, secret)
        return _LOOKS_SECRET.sub("[redacted]", reason)[:_LONGEST_REASON].strip().rstrip(".") + "."


def _grant(credentials: Any, project: str) -> Grant:
    """Returns the token of refreshed credentials, with its headers and its expiry."""
    token = credentials.token
    if not _HEADER_VALUE.fullmatch(token):
        raise ValueError("not fit for a header")
    headers = {"authorization": f"Bearer {token}"}
    # Naming a quota project needs a permission of its own, so it is named only where the credentials do.
    if credentials.quota_project_id:
        headers["x-goog-user-project"] = credentials.quota_project_id
    if credentials.expiry is None:
        return Grant(token, project, headers, time.time() + _UNSTATED_LIFETIME)
    return Grant(token, project, headers, credentials.expiry.replace(tzinfo=UTC).timestamp())
