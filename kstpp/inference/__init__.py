"""What a fit says about influence, as numbers. No wording and no pictures."""
