rules:
  unpinned-uses:
    config:
      policies:
        # GitHub's own actions may go by tag. Anyone else's needs a commit hash.
        actions/*: ref-pin
        "*": hash-pin
