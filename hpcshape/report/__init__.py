"""What people read: progress lines and pictures."""
