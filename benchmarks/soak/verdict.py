"""Turns a run's records into tables, and into the claims that must hold."""

import statistics
from collections.abc import Iterator
from dataclasses import dataclass

from benchmarks.harness.markdown import figure, machine, table, verdict
from benchmarks.soak.accounts import ACCOUNTS, ROUGH, TOKENS
from benchmarks.soak.ledger import COMPLETE, CUT_OFF, LEFT, OUTCOMES, REFUSED, WRONG, Ledger

Gauges = dict[tuple[str, str], float]

# A shorter run ends while the bounded caches are still filling, which looks just like a leak.
LEVELS_NEED = 40_000
RECONNECT_GRACE = 10
LEAST_COMPLETE = 0.95  # or a gateway that failed everything, explicitly, would pass
# How far the last quarter may pass the third: a share of it, plus a constant.
# Memory rises with each burst and is given back after it, so a quarter's median varies by a few megabytes.
ALLOWANCE = {"memory, MB": (0.05, 0), "sockets": (0.1, 16), "size, MB": (0.15, 1), "keys": (0.15, 20)}


@dataclass(frozen=True)
class Claim:
    what: str
    evidence: str
    holds: bool | None  # None where the run was too short to tell


@dataclass(frozen=True)
class Run:
    requests: int
    seconds: float
    ledger: Ledger
    samples: list[tuple[int, Gauges]]  # each with the number of requests sent by then
    idle: Gauges  # after the traffic stopped and the retention passed
    outage: tuple[float, float]
    upstream: dict[str, int]
    tracebacks: int
    reloads: list[bool]  # whether both replicas took each new config
    usage: dict[str, int]  # the gateway's totals, by account and column
    at_risk: dict[str, int]  # how far each total rose just before Redis was killed

    def quarters(self, gauge: tuple[str, str]) -> list[float]:
        """The median in each quarter of the requests, or NaN for a quarter with no sample."""
        groups: list[list[float]] = [[], [], [], []]
        for sent, gauges in self.samples:
            groups[min(3, 4 * sent // self.requests)].append(gauges[gauge])
        return [statistics.median(group or [float("nan")]) for group in groups]


def claims(run: Run) -> list[Claim]:
    ledger = run.ledger
    ended, wrong = ledger.total(*OUTCOMES), ledger.total(WRONG)
    share = ledger.total(COMPLETE) / max(1, ended - ledger.total(LEFT, CUT_OFF, REFUSED))
    most_keys, idle_keys = max(gauges["Redis", "keys"] for _, gauges in run.samples), run.idle["Redis", "keys"]
    strays, files = run.upstream.get("strays", 0), run.upstream.get("files held", 0)
    return [
        Claim("Every request ended in time", f"{ended:,} of {run.requests:,}", ended == run.requests),
        Claim("Each client that stayed got its own whole reply or an explicit error", f"{wrong} did not", not wrong),
        Claim(f"At least {LEAST_COMPLETE:.0%} of them got the reply", f"{share:.2%}", share >= LEAST_COMPLETE),
        *_sharing(run),
        *(_usage(run, account, column) for account in ACCOUNTS for column in TOKENS),
        *(_requests(run, account) for account in ACCOUNTS if account != ROUGH),
        Claim("Each call had the right key, token and file", f"{strays} did not", not strays),
        Claim("Deleted files are gone", f"{files} held, {ledger.undeleted} not deleted", files <= ledger.undeleted),
        Claim(
            "Every reload took effect",
            f"{sum(run.reloads)} of {len(run.reloads)}",
            all(run.reloads) if run.reloads else None,
        ),
        Claim("No upstream request was left open", f"{run.upstream['open']} open", not run.upstream["open"]),
        Claim("No traceback was logged", f"{run.tracebacks} logged", not run.tracebacks),
        Claim("The store empties when idle", f"{most_keys:,.0f} keys fell to {idle_keys:,.0f}", idle_keys <= 20),
        *(_level(run, gauge) for gauge in run.idle),
    ]


def _sharing(run: Run) -> Iterator[Claim]:
    killed, settled = run.outage[0], run.outage[1] + RECONNECT_GRACE
    lost = [(written, read) for written, read, arrived in run.ledger.shared if not arrived]
    unexcused = sum(read < killed or written > settled for written, read in lost)
    yield Claim(
        "Signatures, stored responses and files reached the other replica",
        f"of {len(run.ledger.shared):,}, {len(lost) - unexcused} lost to the failover and {unexcused} otherwise",
        not unexcused,
    )
    later = [arrived for written, _, arrived in run.ledger.shared if written > settled]
    last_loss = max([0, *(written - run.outage[1] for written, _ in lost if written <= settled)])
    evidence = f"{last_loss:.1f} s after the promotion"
    yield Claim("Sharing resumed by itself", evidence, all(later) if later else None)


def _usage(run: Run, account: str, column: str) -> Claim:
    name = f"{account} {column}"
    total, billed = run.usage.get(name, 0), run.upstream.get(name, 0)
    # A call that is cut or left may bill more than reached the gateway, but never less than reached the client.
    least = run.ledger.received[name] if account == ROUGH else billed - run.upstream.get(f"{name} abandoned", 0)
    least -= run.at_risk.get(name, 0)
    most = billed + run.upstream.get(f"{name} unanswered", 0)
    evidence = f"{total:,} of the upstream's {billed:,}; between {least:,} and {most:,}"
    return Claim(f"Usage adds up: {name}", evidence, least <= total <= most)


def _requests(run: Run, account: str) -> Claim:
    name = f"{account} requests"
    total, sent = run.usage.get(name, 0), run.ledger.model_requests[account]
    least = sent - run.at_risk.get(name, 0)
    return Claim(f"Usage adds up: {name}", f"{total:,} of {sent:,} sent; at least {least:,}", least <= total <= sent)


def _level(run: Run, gauge: tuple[str, str]) -> Claim:
    *_, third, last = run.quarters(gauge)
    share, constant = ALLOWANCE[gauge[1]]
    limit = third * (1 + share) + constant
    evidence = f"{figure(third)} → {figure(last)}, limit {figure(limit)}"
    return Claim(f"Levels off: {' '.join(gauge)}", evidence, last <= limit if run.requests >= LEVELS_NEED else None)


def has_failed(run: Run) -> bool:
    return any(claim.holds is False for claim in claims(run))


def render(run: Run) -> str:
    ledger = run.ledger
    outcomes = [[kind, *(f"{n[outcome]:,}" for outcome in OUTCOMES)] for kind, n in sorted(ledger.outcomes.items())]
    outcomes.append(["all", *(f"{ledger.total(outcome):,}" for outcome in OUTCOMES)])
    statuses = ", ".join(f"{status} ({count:,})" for status, count in sorted(ledger.statuses.items()))
    attempts = [(name, f"{count:,}") for name, count in sorted(run.upstream.items()) if "_tokens" not in name]
    levels = [[" ".join(gauge), *map(figure, run.quarters(gauge)), figure(idle)] for gauge, idle in run.idle.items()]
    judged = [(c.what, c.evidence, "run too short" if c.holds is None else verdict(c.holds)) for c in claims(run)]
    sections = [
        f"{machine()}. {ledger.sent:,} requests in {run.seconds:.0f} s through replicas A and B.\n",
        table("Outcomes", ["Request", *OUTCOMES], outcomes),
        f"Error statuses: {statuses or 'none'}.\n",
        table("What the upstream saw and did", ["", "Count"], attempts),
        table("Medians by quarter of the run", ["", "1st", "2nd", "3rd", "4th", "Idle afterwards"], levels),
        table("Verdict", ["Claim", "Evidence", "Holds"], judged),
        *(f"- {problem}" for problem in ledger.wrong[:10]),
    ]
    return "\n".join(sections)
