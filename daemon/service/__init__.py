"""The live service: storage is watched, a ledger kept, work planned, done and published."""
