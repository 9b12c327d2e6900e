"""What the reports of replays and calibrations are made of: the page, charts, maps and colours."""
