"""What `--public` writes. Each part names what it lets through, so that nothing new gets there by default."""
