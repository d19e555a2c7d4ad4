"""The state of a batch: what Gemini reports of its job, what the gateway stores, and what the client is shown."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from converters.batches.matching import ResultCounts
from converters.jsonio import Json
from converters.redaction import scrubbed
from converters.resources import names

INPUT_TYPE = "application/jsonl"
WINDOW = "24h"
GEMINI_DEADLINE_SECONDS = 48 * 3600
"""Gemini aims at 24 hours, but lets a job expire only after this long."""
RESULT_SECONDS = 30 * 86400
KEPT_SECONDS = GEMINI_DEADLINE_SECONDS + RESULT_SECONDS
ENDINGS = ("completed", "failed", "cancelled", "expired")
_TIMED_STATUSES = ("in_progress", "finalizing", "cancelling", *ENDINGS)
_STATUSES = {
    "PENDING": "validating",
    "RUNNING": "in_progress",
    "SUCCEEDED": "completed",
    "FAILED": "failed",
    "CANCELLED": "cancelled",
    "EXPIRED": "expired",
}
_LONGEST_MESSAGE = 2000


@dataclass(frozen=True)
class Source:
    """What an input file turned out to hold. These names are part of the store's format."""

    endpoint: str
    requested_model: str
    model: str
    lines: int
    refused: int


@dataclass(frozen=True)
class JobProgress:
    """What Gemini says of a job."""

    status: str
    """In OpenAI's words."""
    ended_at: int | None = None
    results: str | None = None
    """The name of the result file."""
    failure: str | None = None
    code: str = "batch_failed"
    requests: int = 0
    succeeded: int = 0
    failed: int = 0

    @classmethod
    def read(cls, operation: Json) -> "JobProgress":
        """Reads the long-running operation that Gemini returns for a job."""
        fields = operation.get("metadata") or {}
        error = operation.get("error") or {}
        status = _STATUSES.get(str(fields.get("state")).rpartition("_STATE_")[2])
        # A state that is new, or at odds with an error, must never pass for success.
        if error and status not in ("cancelled", "expired"):
            status = "failed"
        elif status is None:
            status = "failed" if operation.get("done") else "in_progress"
        output = fields.get("output") or operation.get("response") or {}
        counts = fields.get("batchStats") or {}
        return cls(
            status=status,
            ended_at=_seconds(fields.get("endTime")),
            results=str(output.get("responsesFile") or "") or None,
            failure=str(error.get("message") or f"Gemini's job ended in the state {fields.get('state')}."),
            requests=int(counts.get("requestCount") or 0),
            succeeded=int(counts.get("successfulRequestCount") or 0),
            failed=int(counts.get("failedRequestCount") or 0),
        )

    @property
    def promises_results(self) -> bool:
        """Whether there must be a result file, by the job's state or by its counts."""
        return self.status == "completed" or self.succeeded > 0

    def agrees_with(self, counts: ResultCounts, requests: int) -> bool:
        """Tells whether a reading of the results is whole, for a job that was given this many requests."""
        if counts.found == requests:
            return True
        if counts.is_torn or counts.succeeded < self.succeeded:
            return False
        # A job that was stopped may count as failed the requests that it never ran.
        if self.status != "completed":
            return True
        return counts.found >= (self.succeeded + self.failed or requests)

    def without(self, key: str) -> "JobProgress":
        """Returns a copy whose failure message has the provider key blanked, and is cut to length.

        The key is blanked first, since a cut could leave half of it.
        """
        return replace(self, failure=scrubbed(self.failure or "", key)[:_LONGEST_MESSAGE])


def _seconds(moment: Any) -> int | None:
    """Returns an RFC 3339 time as Unix seconds, or None if it is missing or malformed."""
    try:
        return int(datetime.fromisoformat(moment).timestamp())
    except (TypeError, ValueError):
        return None


@dataclass
class Batch:
    """What a client is shown of a batch. These names are part of the store's format."""

    id: str
    endpoint: str
    input_file_id: str
    model: str
    created_at: int
    total: int
    metadata: Json | None = None
    status: str = "validating"
    times: dict[str, int] = field(default_factory=dict)
    """When it reached each status."""
    completed: int = 0
    failed: int = 0
    usage: Json | None = None
    error: Json | None = None
    output_file_id: str | None = None
    error_file_id: str | None = None

    @property
    def has_ended(self) -> bool:
        return self.status in ENDINGS

    def reach(self, status: str, moment: float) -> None:
        """Sets the status and records when it was reached, along with any earlier status that no poll saw."""
        self.status = status
        passed = {
            "completed": ["in_progress", "finalizing"],
            "finalizing": ["in_progress"],
            "cancelled": ["cancelling"],
        }
        for step in [*passed.get(status, ()), status]:
            self.times.setdefault(step, max([int(moment), self.created_at, *self.times.values()]))

    def for_openai(self) -> Json:
        """Returns OpenAI's batch object."""
        errors = None
        if self.error:
            errors = {"object": "list", "data": [self.error]}
        return {
            "id": self.id,
            "object": "batch",
            "endpoint": self.endpoint,
            "model": self.model,
            "errors": errors,
            "input_file_id": self.input_file_id,
            "completion_window": WINDOW,
            "status": self.status,
            "output_file_id": self.output_file_id,
            "error_file_id": self.error_file_id,
            "created_at": self.created_at,
            "expires_at": self.created_at + GEMINI_DEADLINE_SECONDS,
            **{f"{status}_at": self.times.get(status) for status in _TIMED_STATUSES},
            "request_counts": {"total": self.total, "completed": self.completed, "failed": self.failed},
            "usage": self.usage,
            "metadata": self.metadata,
        }


@dataclass
class Job:
    """What the gateway alone knows of a batch. These names are part of the store's format."""

    file: str
    """The input file's name, under which its line notes are also stored."""
    refused: int
    """The lines that Gemini was never given."""
    result_seconds: int
    price: Json | None
    """The configured price when the batch was made."""
    name: str | None = None
    """Gemini's name for the job, once its creation is confirmed."""
    ending: str | None = None
    """The status that the batch will have once its results are read. The fields below are set with it."""
    ended_at: float = 0
    noticed: float = 0
    """When the gateway first learned that the job had ended."""
    results: str | None = None
    error: Json | None = None
    output_name: str = ""
    errors_name: str = ""
    settled_by: str | None = None
    """The request that closed the batch. Of several that try at once, only this one counts it in the metrics."""

    @property
    def lacks_results(self) -> bool:
        """Whether Gemini reports success without naming a result file."""
        return self.ending == "completed" and not self.results

    def learn(self, progress: JobProgress, batch: Batch, now: float) -> None:
        """Updates the job and its batch from Gemini's report. A status never goes back."""
        is_cancelling = batch.status == "cancelling"
        if progress.status not in ENDINGS:
            if progress.status == "in_progress" and batch.status == "validating":
                batch.reach("in_progress", now)
            # Gemini counts its own requests, and a line may be several.
            if progress.requests == batch.total - self.refused:
                batch.completed = progress.succeeded
                batch.failed = progress.failed + self.refused
            return
        self.ending = progress.status
        if is_cancelling and progress.status == "completed":
            # Cancelling is best effort, and Gemini may call a job that it stopped early a success.
            self.ending = "cancelled"
        self.ended_at = self.ended_at or min(progress.ended_at or now, now)
        self.noticed = self.noticed or now
        self.results = progress.results
        if self.ending == "failed":
            self.error = _batch_error(progress.code, progress.failure or "")
        if self.ending == "completed" or (self.results and not is_cancelling):
            batch.reach("finalizing", self.ended_at)

    def last_report(self) -> JobProgress:
        """Returns what Gemini last said of a job that has ended, without its counts."""
        error = self.error or {}
        code = error.get("code", JobProgress.code)
        return JobProgress(self.ending or "failed", results=self.results, failure=error.get("message"), code=code)

    def name_result_files(self) -> None:
        """Chooses the names of the output file and the error file, once the job has ended."""
        if self.ending and not self.output_name:
            self.output_name = names.new_file_name()
            self.errors_name = names.new_file_name()

    def lose_results(self) -> None:
        """Records that there are no results to read, which turns a completed job into a failed one."""
        self.results = None
        if self.ending == "completed":
            self.ending = "failed"
            self.error = _batch_error("results_lost", "Gemini says that the job succeeded, but has no results for it.")

    def abandon(self, now: float) -> None:
        """Ends the job as cancelled with no results, for a batch that cannot be reached at Gemini."""
        self.ending = "cancelled"
        self.ended_at = now
        self.results = None
        self.error = None

    def close(self, batch: Batch) -> None:
        """Gives the batch its final status and error."""
        batch.error = self.error
        batch.reach(self.ending or "failed", self.ended_at)


def _batch_error(code: str, message: str) -> Json:
    return {"code": code, "message": message, "param": None, "line": None}
