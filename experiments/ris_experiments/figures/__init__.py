"""The five papers' figures as data, and the machinery that rebuilds them and tests their claims."""
