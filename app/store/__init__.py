"""The store: whatever outlives a request, in memory, SQLite or Redis.

It holds two kinds of data. Entries (`base.Store`) expire and may be evicted: signatures, responses, key rests and
rate limit counters. Records (`records.Records`) stay until they are removed: managed clients, usage totals,
batches, and the owners of files and caches.

Beside them is the history of requests (`history.HistoryStore`), which has a share of its own.

The gateway uses a back end through `resilient.ResilientStore`, which keeps entries working during an outage.
"""
