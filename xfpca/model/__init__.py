"""What a fitted model is: its axis, terms, modes and noise, what profiles say under it, and its errors."""
