"""What people and programs are told: retained topics, and alerts on each channel."""
