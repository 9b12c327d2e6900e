"""The live driver: MQTT, the scheduler, the store and delivery."""
