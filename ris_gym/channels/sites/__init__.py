"""Ray-traced sites: their rays, the readers of other tools' files, and our own format."""
