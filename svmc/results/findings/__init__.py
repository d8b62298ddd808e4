"""What a fit says of the shares, in numbers and in words."""
