"""The fields of a row. Between the keys and the results, it has one for each axis."""

KEYS = ("method", "point", "draw", "seed")
RESULTS = ("status", "cost", "cost_db", "score_db", "feasible", "cpu_seconds", "message")
SUMMARY = ("draws", "no_result", "score_margin_db", "gap_db", "gap_margin_db")
RESERVED = (*KEYS, *RESULTS, *SUMMARY)
