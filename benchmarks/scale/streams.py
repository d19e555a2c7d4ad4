"""Many slow streams open at once in one process."""

from collections import Counter

from benchmarks.harness import bodies
from benchmarks.harness.markdown import figure, table, verdict
from benchmarks.harness.process import MB, Service
from benchmarks.harness.replies import judge, says
from benchmarks.scale.stage import Finding, fresh_gateway

OPENED_PER_SECOND = 400
LIMIT_KB = 100


async def measure(upstream: Service, count: int) -> Finding:
    chunks = count // OPENED_PER_SECOND + 10  # one a second, so the first stream outlasts the opening of the last
    async with fresh_gateway(upstream) as stage:
        exchanges = await stage.client.pace(bodies.CHAT, bodies.streamed(chunks, 1000), OPENED_PER_SECOND, count)
        growth = stage.peak_growth()

    check = says("".join(bodies.words(chunks)))
    judged = [(exchange, judge(exchange, check)) for exchange in exchanges]
    flaws = Counter(flaw.what for _, flaw in judged if flaw)
    served = [exchange for exchange, flaw in judged if not flaw]
    first_end = min((exchange.ended for exchange in served), default=0)
    together = sum(exchange.pieces[0][0] < first_end for exchange in served)
    each_kb = growth / count / 1000
    holds = together == count and each_kb < LIMIT_KB

    header = ["Streams", "Open at once", "Failed", "Peak memory added, MB", "KB each"]
    row = [f"{count:,}", f"{together:,}", flaws.total(), figure(growth / MB), figure(each_kb)]
    report = table("Slow streams", [*header, f"All open, under {LIMIT_KB} KB each"], [[*row, verdict(holds)]])
    return Finding(report + "".join(f"\n- {times} failed: {what}\n" for what, times in flaws.most_common(3)), holds)
