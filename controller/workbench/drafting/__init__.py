"""Drafts a first configuration from what a user has: identified plant data, a tag list, or both."""
