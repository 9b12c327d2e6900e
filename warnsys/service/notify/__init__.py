"""What people and programs are told: retained topics, and alerts on each channel.

A channel makes one attempt. `delivery` retries all of them, in the order that `backlog` sets.
"""
