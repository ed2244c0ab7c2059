"""Who works on what: membership, assignment, claims on streams, and merging."""
