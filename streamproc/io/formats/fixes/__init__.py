"""The logs of GPS receivers: GPX and NMEA 0183."""
