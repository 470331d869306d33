"""Generates the policy's reference from its schema. `./bootstrap docs` runs it."""
