"""What netctl saves, and the folders that it saves in."""
