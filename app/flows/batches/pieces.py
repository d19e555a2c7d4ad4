"""The size of the pieces in which a batch's lines are passed on, both to Gemini and to the client."""

# A write for each line would cost more than the line's translation.
PIECE_BYTES = 128 * 1024
