"""`gridhelm bridge`: turns setpoint messages into Modbus writes, and registers into telemetry messages."""
