"""The noisy-energy protocol, and what every layer shares: the space, the ledger and storage."""
