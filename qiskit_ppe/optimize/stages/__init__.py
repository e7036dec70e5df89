"""The stages of a run. Each takes what is known, spends what the ledger allows, and adds to it."""
