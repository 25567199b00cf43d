"""Modbus devices: connections to them, and drivers that turn registers into readings and setpoints into writes."""
