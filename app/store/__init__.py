"""What outlives a request: signatures, responses, key rests and limit counters."""
