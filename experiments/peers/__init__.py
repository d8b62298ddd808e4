"""What a user could do instead of svmc."""
