"""What can be compared. Each word, function or model becomes a `Runner` once, in `entrants`."""
